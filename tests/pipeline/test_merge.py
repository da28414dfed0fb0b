from tankwatch.messages.units import DAY, HOUR
from tankwatch.stream.lanes.merge import LOOKAHEAD, LaneMerge


def merged(*topics, ends=None):
    merge = LaneMerge([0, 0, 0])
    merge.start_round(ends or [len(times) for times in topics])
    for index, times in enumerate(topics):
        for offset, time in enumerate(times):
            merge.queues[index].push(time, offset, 1, (index, time))
    return merge


def test_the_oldest_head_goes_first():
    merge = merged([1, 4], [2, 3, 6], [5])
    assert [time for _, time in merge.release(4) + merge.release(9)] == [1, 2, 3, 4, 5, 6]
    assert (merge.offsets, merge.round_is_over) == ([2, 3, 1], True)


def test_a_lagging_topic_is_not_taken_for_an_idle_one():
    merge = merged([1, 2], [], [], ends=[2, 5, 0])
    assert merge.release(9) == []
    merge.queues[1].reached(5)  # Its offsets were all transaction markers.
    assert len(merge.release(9)) == 2
    assert merge.offsets == [2, 5, 0]


def test_records_past_the_rounds_end_wait_for_fresh_evidence():
    merge = merged([1, 9], [], [], ends=[1, 0, 0])
    assert (merge.release(9), merge.needs_round, merge.offsets) == ([(0, 1)], True, [1, 0, 0])


def test_a_partly_fetched_backlog_flows():
    times = list(range(3 * LOOKAHEAD))
    assert len(merged(times, times, [], ends=[10**6, 10**6, 0]).release(10**6)) >= 4 * LOOKAHEAD - 1


def furthest_lead(released):
    """How far readings ever got ahead of the sales released before them."""
    sales, lead = 0, 0
    for index, time in released:
        sales, lead = (time, lead) if index else (sales, max(lead, time - sales))
    return lead


def test_a_wild_timestamp_does_not_hold_its_topic_back():
    hours = [n * HOUR for n in range(500)]
    assert furthest_lead(merged(hours, [*hours[:9], 900 * DAY, 900 * DAY, *hours[9:]], []).release(9999)) <= HOUR


def test_histories_published_one_after_another_are_each_merged_in_order():
    hours = [n * HOUR for n in range(500)]
    released = merged(hours[:-9] + hours, hours + hours, []).release(9999)
    assert furthest_lead(released) <= HOUR
