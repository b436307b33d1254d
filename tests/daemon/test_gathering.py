from supervisor.daemon import gathering
from tests.support.plc import Codes


async def test_gathering_counts_only_usable_samples_and_says_once_when_there_are_enough(bench, monkeypatch):
    monkeypatch.setattr(gathering, "ENOUGH_SAMPLES", 24)
    await bench.start(mode="gather")
    bench.channel.tags["P10"].status = Codes.BadSensorFailure
    await bench.step(6)
    bench.channel.tags["P10"].status = Codes.Good
    await bench.step(23)
    assert not bench.logged("gather_complete")
    assert (
        bench.logged("gathering")[-1]["message"]
        == "96% of what a fit needs; 0.2 h to go. P10 has the fewest."
    )
    await bench.step(3)
    assert [each["samples"] for each in bench.logged("gather_complete")] == [24]
