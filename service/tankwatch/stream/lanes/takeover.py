"""Opens a lane: claims it, loads what Redis has, and makes good what is missing."""

import time

from tankwatch.errors import CorruptState, TankwatchError
from tankwatch.messages.records import Sale
from tankwatch.packing import unpack
from tankwatch.pipeline.storage.stored import unpack_tank
from tankwatch.stream.kafka.clients import Unavailable
from tankwatch.stream.kafka.cluster import Inputs
from tankwatch.stream.kafka.last_alerts import LastAlerts, published_months
from tankwatch.stream.kafka.sender import Outgoing
from tankwatch.stream.lanes.lane import Lane, Services
from tankwatch.stream.logs import log
from tankwatch.stream.redis import checkpoint
from tankwatch.stream.redis.checkpoint import Position, StoredSite
from tankwatch.stream.redis.splits import REMEDY, Directory, is_mended, spread_sites, tank_unit


def partitions_changed(before: int, now: int) -> TankwatchError:
    return TankwatchError(
        f"the input topics had {before} partitions and now have {now}. Nothing was lost: "
        "stop every worker and run `tankwatch repartition`"
    )


def open_lane(number: int, services: Services, inputs: Inputs) -> Lane:
    started, store = time.monotonic(), services.store
    claim = store.claim(number)
    fields = store.read(number)
    try:
        position, outbox = _read_position(fields)
    except CorruptState as error:
        kept_as = claim.set_aside()
        services.incident("corrupt_state", f"the lane's position is corrupt ({error}); kept as {kept_as}", lane=number)
        claim, fields, position, outbox = store.claim(number), {}, None, []
    _require_same_partitions(services, position, inputs)

    partitions = [(topic, number) for topic in services.settings.kafka.topics.inputs.values()]
    firsts, ends = services.cluster.first_offsets(partitions), services.cluster.end_offsets(partitions)
    first, second, third = (
        _resume_at(services, partition, index, position, inputs, firsts[partition], ends[partition])
        for index, partition in enumerate(partitions)
    )
    lane = Lane(number, services, claim, Position((first, second, third), inputs.topic_ids, inputs.partitions))
    lane.outbox = outbox
    lane.ends = [ends[partition] for partition in partitions]
    lane.merge.start_round(lane.ends)
    last_alerts = LastAlerts(services.cluster, services.settings.kafka.topics.alerts)
    if position is None:
        _rebuild(lane, services, last_alerts)
    sites, directory = checkpoint.sort_into_sites(fields), Directory(store)
    homes, spread = directory.homes(list(sites)), spread_sites(directory.splits())
    for name, stored in sites.items():
        # A site has one state. A copy that an earlier release left in another lane stays in Redis, unused.
        if homes.get(name, number) == number or name in spread:
            _restore_site(lane, services, name, stored, last_alerts)
    if position and any(
        offset > stored for offset, stored in zip(lane.position.offsets, position.offsets, strict=True)
    ):
        _rejoin(lane, services, last_alerts)
    lane.new_sites = {name: 0.0 for name in lane.sites if name not in homes}
    register_new_sites(lane, services)
    _follow_splits(lane, services, directory, last_alerts)
    lane.tank_count = sum(len(site.tanks) for site in lane.sites.values())
    lane.save()
    seconds = round(time.monotonic() - started, 3)
    log.info("lane_opened", lane=number, tanks=lane.tank_count, offsets=lane.position.offsets, seconds=seconds)
    return lane


def _follow_splits(lane: Lane, services: Services, directory: Directory, last_alerts: LastAlerts) -> None:
    """Pause the sites that are split, and take up those that now have all their records here."""
    for name in directory.splits().keys() & lane.sites.keys():
        directory.sight(_tanks_here(lane, name), lane.number)
    splits = directory.splits()
    spread = spread_sites(splits)
    for name, home in directory.homes(list(splits)).items():
        sightings = splits[name]
        if name in spread:
            _judge_spread(lane, name, sorted(sightings), is_home=home == lane.number)
            continue
        if is_mended(sightings, lane.number, services.settings.worker.split_quiet):
            stored = checkpoint.read_site(services.store, home, name)
            for other in sightings.keys() - {home}:
                stored.tanks = checkpoint.read_site(services.store, other, name).tanks | stored.tanks
            _restore_site(lane, services, name, stored, last_alerts)
            site = lane.changed[name] = lane.sites.get(name) or lane.add_site(name)
            site.state.is_split = site.state.is_spread = False
            site.notifier.end("detection_limited", max(event for _, event in sightings.values()))
            site.expect_gap()
            site.store_whole()
            lane.save()
            directory.mend(name, lane.number)
            log.info("site_mended", site_id=name, lane=lane.number)
            continue
        lane.paused[name] = 0.0
        if home == lane.number and not (site := lane.sites.get(name) or lane.add_site(name)).state.is_split:
            lanes, site.state.is_split, lane.paused_and_changed[name] = sorted(sightings), True, site
            summary = f"Its records are in partitions {lanes}, so it is not being judged. {REMEDY}"
            services.incident("site_split", summary, site_id=name)
            site.notifier.tell("site_split", round(time.time()), summary, lanes=lanes)
            site.pause(Sale(max(event for _, event in sightings.values()), name, None, 0.0))


def _tanks_here(lane: Lane, site: str) -> dict[str, float]:
    return {tank_unit(site, tank): 0.0 for tank in (lane.first_tanks.get(site), *lane.sites[site].tanks) if tank}


def _judge_spread(lane: Lane, name: str, lanes: list[int], is_home: bool) -> None:
    site = lane.sites.get(name) or (lane.add_site(name) if is_home else None)
    lane.paused[name], lane.spread[name] = 0.0, set(site.tanks if site else ())
    if site is None:
        return
    lane.changed.pop(name, None)
    lane.paused_and_changed[name] = site
    if site.state.is_split:
        site.expect_gap()
    if is_home and not site.state.is_spread:
        summary = f"Its tanks are in partitions {lanes}, so fuel that they share is missed. {REMEDY}"
        site.notifier.tell("site_spread", round(time.time()), summary, lanes=lanes)
    site.state.is_split, site.state.is_spread = False, True


def _rejoin(lane: Lane, services: Services, last_alerts: LastAlerts) -> None:
    """Records expired unread. If that is because Redis is an old copy, more was published than its tanks know of."""
    try:
        months = published_months(services.cluster, services.settings.kafka.topics.notices, lane.sites.keys())
    except Unavailable as outage:
        months = {}
        services.incident("offsets_lost", f"a month's result may be published twice, since {outage}", lane=lane.number)
    for name, site in lane.sites.items():
        lane.changed[name] = site
        site.expect_gap()
        for tank in {*site.tanks, *(tank for site_id, tank in months if site_id == name)}:
            site.rejoin(last_alerts.of_tank(name, tank), tank, months.get((name, tank), []))
    for alert in last_alerts.of_lane(lane.number, lane.position.partitions):
        site = lane.changed[alert.site_id] = lane.sites.get(alert.site_id) or lane.add_site(alert.site_id)
        if alert.tank_id not in site.tanks:
            site.resume_from(alert)


def must_reload_for_splits(lane: Lane, services: Services) -> bool:
    """Tell the directory what the lane has seen. If a site's standing has changed, its work since is void."""
    directory, quiet = Directory(services.store), services.settings.worker.split_quiet
    register_new_sites(lane, services)
    directory.sight({name: event for name, event in lane.paused.items() if event}, lane.number)
    splits = directory.splits()
    ours = {name for name in splits if "\0" not in name and (lane.number in splits[name] or name in lane.paused)}
    for name in ours & lane.sites.keys() - lane.paused.keys():
        directory.sight(_tanks_here(lane, name), lane.number)
    spread = spread_sites(splits) & ours
    has_changed = (ours, spread) != (set(lane.paused), set(lane.spread))
    has_changed = has_changed or any(is_mended(splits[name], lane.number, quiet) for name in ours - spread)
    lane.paused = dict.fromkeys(lane.paused, 0.0)
    return has_changed


def register_new_sites(lane: Lane, services: Services) -> None:
    directory = Directory(services.store)
    if lane.new_sites:
        directory.register(lane.new_sites, lane.number)
        # The tanks too, so that no lane takes a site for spread while another holds part of the same tank.
        for name in directory.splits().keys() & lane.new_sites.keys():
            lane.new_tanks |= _tanks_here(lane, name)
    directory.sight(lane.new_tanks, lane.number)
    lane.new_sites, lane.new_tanks = {}, {}


def _read_position(fields: dict[bytes, bytes]) -> tuple[Position | None, list[Outgoing]]:
    if checkpoint.POSITION not in fields:
        if any(map(checkpoint.site_of, fields)):
            raise CorruptState("it is missing")
        return None, []
    outbox = unpack(fields[checkpoint.OUTBOX], list[Outgoing]) if checkpoint.OUTBOX in fields else []
    return unpack(fields[checkpoint.POSITION], Position), outbox


def _require_same_partitions(services: Services, position: Position | None, inputs: Inputs) -> None:
    # A lane that has only just come to exist has no checkpoint, but the first one tells.
    first = next((found for _, found in checkpoint.stored_lanes(services.store) if found), None)
    for known in (position, first):
        if known and known.partitions != inputs.partitions:
            raise partitions_changed(known.partitions, inputs.partitions)


def _resume_at(
    services: Services,
    partition: tuple[str, int],
    index: int,
    position: Position | None,
    inputs: Inputs,
    first: int,
    end: int,
) -> int:
    if position is None:
        return first
    (topic, lane), offset = partition, position.offsets[index]
    known_id, topic_id = position.topic_ids[index], inputs.topic_ids[index]
    same_topic = bool(known_id) and known_id == topic_id
    if offset > end and same_topic:
        services.incident("offsets_lost", f"{topic} was cut back from offset {offset} to {end}", lane=lane)
        return end
    if offset > end or (known_id and topic_id and not same_topic):
        message = f"{topic} was recreated: reading from offset {first}, not {offset}. The tanks keep their state"
        services.incident("topic_recreated", message, lane=lane)
        return first
    if offset < first:
        message = f"retention removed offsets {offset} to {first - 1} of {topic} unread. The tanks keep their state"
        services.incident("offsets_lost", message, lane=lane)
    return max(offset, first)


def _rebuild(lane: Lane, services: Services, last_alerts: LastAlerts) -> None:
    alerts = list(last_alerts.of_lane(lane.number, lane.position.partitions))
    for alert in alerts:
        site = lane.changed[alert.site_id] = lane.sites.get(alert.site_id) or lane.add_site(alert.site_id)
        site.resume_from(alert)
    message = "no checkpoint: rebuilding from the earliest retained records"
    if alerts:
        services.incident("rebuild", message, lane=lane.number, tanks_with_alerts=len(alerts))
    else:
        log.info("rebuild", message=message, lane=lane.number)


def _restore_site(lane: Lane, services: Services, name: str, stored: StoredSite, last_alerts: LastAlerts) -> None:
    try:
        site = lane.add_site(name, stored.state)
    except CorruptState as error:
        site = lane.changed[name] = lane.add_site(name)
        lane.extra_fields[checkpoint.SET_ASIDE + checkpoint.site_field(name)] = stored.state or b""
        services.incident("corrupt_state", f"a site's entry was set aside: {error}", site_id=name)
    for tank, parts in stored.tanks.items():
        try:
            if site.restore_tank(tank, unpack_tank(parts)):
                lane.changed[name] = site
        except CorruptState as error:
            for field, part in zip(checkpoint.tank_fields(name, tank), parts, strict=True):
                lane.extra_fields[checkpoint.SET_ASIDE + field] = part or b""
            services.incident("corrupt_state", f"a tank's entry was set aside: {error}", site_id=name, tank_id=tank)
            site.restart_tank(tank, last_alerts.of_tank(name, tank), round(time.time()))
            lane.changed[name] = site
