"""One site's pipeline: record in, events out, snapshot, restore. The worker, replay and evaluate all drive it."""

from collections.abc import Iterator

from tankwatch import tuning
from tankwatch.errors import Rejected
from tankwatch.messages.events import ALERT_STATES, Alert
from tankwatch.messages.records import MAX_VOLUME_L, Adjustment, Change, Delivery, Reading, Record, Reset, Sale
from tankwatch.messages.units import DAY, rfc3339
from tankwatch.packing import pack
from tankwatch.pipeline.plumber import Plumber
from tankwatch.pipeline.storage.state import TankState
from tankwatch.pipeline.storage.stored import SiteState, StoredTank, unpack_site
from tankwatch.pipeline.tank import Output, Surroundings, Tank, Waits
from tankwatch.pipeline.telling.notifier import Notifier
from tankwatch.reconcile.forecourt import Totaliser, shares_of, volume_from_height
from tankwatch.reconcile.interval import HALF_HOUR
from tankwatch.reconcile.ledger import Level
from tankwatch.reconcile.manifold import Manifold
from tankwatch.settings.pipeline import PipelineSettings
from tankwatch.verdict.fitness import REMEDIES
from tankwatch.verdict.history import MonthlyResult
from tankwatch.verdict.state import Published

MAX_METERS = 1000


class Site:
    """Routes each record to its tanks, and notes which tanks the next snapshot needs.

    Every record passes through here, so its paths are written out in one class, with few calls between them.
    """

    __slots__ = (
        "_around",
        "_changed",
        "_due",
        "_feed",
        "_layout",
        "_most_held",
        "_plain",
        "id",
        "may_add_tank",
        "notifier",
        "state",
        "tanks",
    )

    def __init__(self, site: str, settings: PipelineSettings, output: Output, stored: bytes | None = None) -> None:
        self.id = site
        self.state = SiteState() if stored is None else unpack_site(stored)
        self.tanks: dict[str, Tank] = {}
        self.may_add_tank = _always
        self.notifier = Notifier(site, None, self.state.conditions, output.events.append)
        self._feed = self.state.sales_feed
        self._changed: dict[str, Tank] = {}
        plumber = Plumber(self.state, self.tanks, self._changed, self.notifier, settings.reconcile.allowed_lateness)
        self._around = Surroundings(site, settings, output, self._feed, Waits(**dict(settings.reconcile)), plumber)
        layout = self._layout = settings.site(site)
        self._plain = not (layout.manifolds or layout.grades or layout.totalisers)
        self._due, self._most_held = 0.0, settings.reconcile.max_held_records

    def feed(self, record: Record) -> None:
        """Raises Rejected for a record that cannot be used."""
        if type(record) is Sale:
            # Three records in four come this way, so it is written out in place.
            time, volume, name = record.time, record.volume, record.tank
            if not self._plain or name is None or volume > MAX_VOLUME_L or volume < 0 or record.change:
                self._sell_through_forecourt(record)
            elif volume:
                duration = 0.0 if record.started is None else _duration(record)
                tank = self._changed.get(name) or self._tank(name, time)
                if not tank.book.append(
                    time, volume, record.id, duration, tank.live.ledger.closed_until, self._most_held
                ):
                    tank.add_sale(record, volume, record.id, duration, Change.ADD)
                elif record.nozzle:
                    tank.note_nozzle(record, volume)
            feed = self._feed
            if feed.time <= time < feed.time + HALF_HOUR and not feed.claimed:
                feed.time = time
            else:
                feed.observe(time)
            if feed.time >= self._due:
                self._follow_sales_feed()
        elif type(record) is Reading:
            self._read(record)
        elif isinstance(record, Delivery) and record.volume < 0 and not self._has_ticket(record):
            volume, name = (
                record.volume * (record.change != Change.WITHDRAW),
                f"ticket {record.id} {rfc3339(record.time)}",
            )
            self.feed(
                Adjustment(record.time, self.id, record.tank, volume, name, record.time, "uplift", "A negative ticket.")
            )
        elif isinstance(record, Delivery):
            if record.id and record.tank in self._layout.group_of:
                # One ticket number may cover drops into several tanks of the group.
                record = Delivery(*(getattr(record, name) for name in record.__struct_fields__))
                record.id = f"{record.id}\0{record.tank}"
            self._tank(self._group(record.tank), record.time).add_delivery(record)
        elif isinstance(record, Reset | Adjustment):
            if self._group(record.tank) not in self.tanks:
                raise Rejected("unknown_tank", f"site {self.id!r} has no tank {record.tank!r}")
            tank = self._tank(self._group(record.tank))
            tank.reset(record) if isinstance(record, Reset) else tank.adjust(record)

    def _has_ticket(self, reversal: Delivery) -> bool:
        """A negative ticket reverses one that has its id. Otherwise it is fuel that the tanker took away."""
        tank = self.tanks.get(self._group(reversal.tank))
        tickets = tank.live.ledger.tickets if tank and reversal.id else ()
        return any((held.id or "").partition("\0")[0] == reversal.id for held in tickets)

    def finish(self) -> None:
        """The input has ended: close every open interval."""
        tanks = [self.tanks[name] for name in sorted(self.tanks)]
        # In order of time, since a tank may be judged with its neighbours.
        while waiting := [tank for tank in tanks if len(tank.live.ledger.levels) > 1]:
            min(waiting, key=lambda tank: tank.live.ledger.levels[0].time).close_next()
        for tank in tanks:
            tank.close_all()

    def expect_gap(self) -> None:
        for name in self.tanks:
            self._tank(name).expect_gap()

    def mark_unheard(self, start: float, end: float, tank: str) -> None:
        """The tank's sales between those times are known to be missing."""
        self._tank(self._group(tank), start).live.ledger.mark_blind(start, end)

    def pause(self, record: Record) -> None:
        """The site is split over lanes, so this record is not used. Its tanks say that they are not being judged."""
        names = [
            *self.tanks,
            *([self._group(record.tank)] if record.tank and isinstance(record, Reading | Delivery) else []),
        ]
        if self._plain and isinstance(record, Sale) and record.tank and record.volume:
            names.append(record.tank)
        if not names and record.tank:
            # Only heartbeats come this way, and those do not show which tanks there are.
            detail = REMEDIES["site_split"]
            self.notifier.start(
                "detection_limited", record.time, detail, cause="site_split", minimum_detectable_leak_lph=None
            )
        for name in names:
            if name not in self.tanks or self.tanks[name].live.fitness.cause != "site_split":
                self._tank(name).report_split(record.time)

    def _group(self, tank: str) -> str:
        return self._layout.group_of.get(tank, tank)

    def _tank(self, name: str, time: float = 0.0) -> Tank:
        """Finds or makes a tank, and notes that the next snapshot needs it."""
        tank = self.tanks.get(name)
        if tank is None:
            if not self.may_add_tank():
                raise Rejected("limit", "the lane already has worker.max_tanks_per_lane tanks")
            tank = self.tanks[name] = Tank(name, self._around)
            tank.live.first_record = time
        self._changed[name] = tank
        return tank

    def _read(self, reading: Reading) -> None:
        gross = volume_from_height(reading, self._layout) if reading.volume is None else reading.volume
        level: Level | None
        level = Level(
            reading.time, gross, reading.temperature, reading.height, reading.water, reading.product, reading.filling
        )
        name = reading.tank if self._plain else self._group(reading.tank)
        tank = self._changed.get(name) or self._tank(name, reading.time)
        gauge = tank.live.ledger.gauge
        if not self._plain and reading.tank in self._layout.group_of:
            manifold = self.state.manifolds.setdefault(name, Manifold())
            level = manifold.join(reading.tank, level, self._layout.manifolds[name])
            gauge = manifold.heard
        if level is not None:
            tank.add_level(level)
            if tank.due < self._due:
                self._due = tank.due
        if gauge.time >= self.state.gauges_checked_at + HALF_HOUR:
            self.state.gauges_checked_at = gauge.time
            self._report_silent_gauges(gauge.time, 0.0)

    def _follow_sales_feed(self) -> None:
        now = self._feed.time
        due = now + HALF_HOUR
        for tank in self.tanks.values():
            if tank.due <= now:
                self._changed[tank.id] = tank
                tank.close_intervals()
            if tank.due < due:
                due = tank.due
        self._due = due
        # Readings may trail sales by the whole wait, so only a longer silence proves anything.
        self._report_silent_gauges(now, self._around.waits.max_wait)

    def _sell_through_forecourt(self, sale: Sale) -> None:
        layout = self._layout
        if not (sale.volume or sale.change):
            # A heartbeat, though it may also be where a new totaliser starts.
            if layout.totalisers and len(self.state.totalisers) < MAX_METERS:
                self.state.totalisers.setdefault(_meter_of(sale), Totaliser(sale.time, 0.0))
            return
        shares = shares_of(sale, layout)
        volume, sale_id = sale.volume, sale.id
        if layout.totalisers and (volume < 0 or sale.change == Change.WITHDRAW):
            raise Rejected("invalid_field", "volume: a totaliser cannot be negative or voided; the next total mends it")
        if layout.totalisers:
            volume, sale_id = self._read_totaliser(sale, shares), None
        elif volume > MAX_VOLUME_L:
            raise Rejected(
                "invalid_field", "volume: too large for one sale; is the site's `totalisers` setting missing?"
            )
        elif sale_id and sale.tank not in shares:
            # Ids are unique for what the sale names, not for the tank or group behind it.
            sale_id = repr((sale_id, sale.tank, sale.nozzle, sale.grade))
        change = Change.ADD if layout.totalisers else sale.change
        if change == Change.REPLACE and sale_id is None:
            raise Rejected("missing_field", "id: a correction needs the id of the sale that it replaces")
        if volume or change:
            for name, share in shares.items():
                self._tank(name, sale.time).add_sale(sale, volume * share, sale_id, _duration(sale), change, share)

    def _read_totaliser(self, sale: Sale, shares: dict[str, float]) -> float:
        meters, name = self.state.totalisers, _meter_of(sale)
        meter = meters.get(name)
        if meter is None:
            if len(meters) >= MAX_METERS:
                raise Rejected("limit", f"the site already has {MAX_METERS} totalisers")
            meters[name] = Totaliser(sale.time, sale.volume)
            return 0.0
        if sale.time <= meter.time:
            # The next total includes whatever this one would have added.
            self._around.output.repeats["sales"] += 1
            return 0.0
        since = meter.time
        volume, uncertain = meter.advance(sale.time, sale.volume, self._layout)
        if uncertain:
            for tank in shares:
                self._tank(tank).live.ledger.mark_blind(since, sale.time)
            if meter.doubted is None:
                summary = "A totaliser was reset or replaced. The intervals around it are left out of the leak rate."
                self.notifier.tell("totaliser_reset", sale.time, summary, nozzle=sale.nozzle, tanks=sorted(shares))
        return volume

    def _report_silent_gauges(self, now: float, allowed: float) -> None:
        least = now - max(allowed, self._around.waits.gauge_silence)
        for tank in self.tanks.values():
            live = tank.live
            since = live.last_reading or live.first_record
            if since >= least:
                continue
            if 0 < live.last_reading < now - tank.gauge_silence and "gauge_silent" not in live.conditions:
                self._tank(tank.id).report_silent_gauge(since)
            if since < now - tank.unwatched_after - allowed * bool(live.last_reading) and _is_watched(tank):
                self._tank(tank.id).report_unwatched(since)

    def heard(self, now: float) -> None:
        """A reading arrived at `now` by the caller's clock."""
        self.state.heard_at = now
        if self.state.conditions:
            self.notifier.end("site_silent", now)

    def check_silence(self, now: float, limit: float) -> bool:
        """Return whether the site has just been found silent."""
        heard_at = self.state.heard_at
        if 0 < heard_at < now - tuning.UNJUDGED_D * DAY and (
            unwatched := [tank for tank in self.tanks.values() if _is_watched(tank)]
        ):
            for tank in unwatched:
                self._tank(tank.id).report_unwatched(tank.live.last_reading or tank.live.first_record)
            self.notifier.start("site_silent", heard_at + limit, last_heard_at=rfc3339(heard_at))
            return True
        if not 0 < heard_at < now - limit or "site_silent" in self.state.conditions:
            return False
        if all(tank.live.retired for tank in self.tanks.values()):
            return False
        self.notifier.start("site_silent", heard_at + limit, last_heard_at=rfc3339(heard_at))
        return True

    def store_whole(self) -> None:
        """The next snapshot is for a place that has none of the site's parts yet."""
        for name in self.tanks:
            self._tank(name).stored_revisions = (-1, -1)

    def snapshot(self) -> bytes:
        return pack(self.state)

    def snapshot_changed_tanks(self) -> Iterator[tuple[str, StoredTank]]:
        for name, tank in self._changed.items():
            live, learnt, memory = tank.live, tank.judge.learnt, tank.judge.memory
            learnt_revision, memory_revision = tank.stored_revisions
            tank.stored_revisions = (learnt.revision, memory.revision)
            yield (
                name,
                StoredTank(
                    pack(live),
                    None if learnt.revision == learnt_revision else pack(learnt),
                    None if memory.revision == memory_revision else pack(memory),
                ),
            )
        self._changed.clear()

    def restore_tank(self, name: str, state: TankState) -> bool:
        """Return whether changed settings made the tank's detector start again."""
        tank = self.tanks[name] = Tank(name, self._around, state)
        relearns = tank.relearn_if_settings_changed()
        if state.is_migrated:
            # The parts of one tank are always stored in the same format.
            tank.stored_revisions = (-1, -1)
        if relearns:
            self._changed[name] = tank
        return relearns

    def resume_from(self, alert: Alert) -> None:
        """Start a tank whose state is lost from the last alert that it published."""
        tank = self.tanks[alert.tank_id] = self._changed[alert.tank_id] = Tank(alert.tank_id, self._around)
        tank.live.verdict.published = _published(alert)
        tank.live.retired = alert.reason == "removed"

    def rejoin(self, alert: Alert | None, name: str, months: list[MonthlyResult]) -> None:
        """The tank's state is an old copy, and these were published after it was taken."""
        tank = self._tank(name)
        verdict, history = tank.live.verdict, tank.judge.learnt.history
        if alert and alert.sequence > verdict.announced.sequence:
            verdict.published = _published(alert)
        known = {result.month: result for result in history.months}
        newer = {one.month: one for one in months if one.month not in known or one.revision > known[one.month].revision}
        history.months = [result for _, result in sorted((known | newer).items())]
        tank.judge.learnt.closed = [closed for closed in tank.judge.learnt.closed if closed.month.name not in newer]
        tank.judge.learnt.revision += 1

    def restart_tank(self, name: str, last_alert: Alert | None, now: float) -> None:
        """Replace a tank whose stored state cannot be read."""
        if last_alert is not None:
            self.resume_from(last_alert)
        summary = "Its stored state was corrupt and was set aside. It keeps its leak state and is relearning."
        self._tank(name).judge.announcer.tell("state_corrupt", now, summary)


def _published(alert: Alert) -> Published:
    onset = alert.onset_at.timestamp() if alert.onset_at and alert.state in ALERT_STATES else None
    return Published(
        alert.state, alert.sequence, alert.detected_at.timestamp(), alert.leak_rate_lph, onset, alert.reason
    )


def _is_watched(tank: Tank) -> bool:
    live = tank.live
    return (
        bool(live.last_reading or live.first_record)
        and not live.retired
        and live.fitness.cause not in ("gauge_silent", "no_readings", "site_split")
    )


def _duration(sale: Sale) -> float:
    """0 where the sale has no start time, or one that cannot be right."""
    seconds = 0.0 if sale.started is None else sale.time - sale.started
    return seconds if 0 < seconds < HALF_HOUR else 0.0


def _meter_of(sale: Sale) -> str:
    return repr((sale.tank, sale.nozzle, sale.grade, *filter(None, [sale.pump])))


def _always() -> bool:
    return True
