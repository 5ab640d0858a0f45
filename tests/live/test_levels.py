"""What the daemon tells a controller of a model with several levels of effort."""

from harmonica_rt import Decoder, save_model
from tests.support.lsl import Amplifier
from tests.support.models import with_two_levels


def test_it_names_the_units_out_of_view_and_sends_the_decoders_spikes(rig, model, recording, tmp_path):
    two = with_two_levels(model, 0, hidden=(3,))
    save_model(two, path := tmp_path / "levels.model.h5")
    amplifier = Amplifier().switch_on()
    amplifier.recording = recording
    run = rig(amplifier, model=path, max_lag_s=2.0)
    run.wait_for("stalled", "emg_silent", playing=False)
    amplifier.play(2.0)
    run.drain()
    running = [each for each in run.heard.of("status") if each["state"] == "running"]
    assert {(*each["set_aside"], *each["out_of_view"]) for each in running} == {(), (3, 3)}
    assert run.heard.of("model")[-1]["effort_ranges"] == [[0, 1]] * 3 + [[0, 0.5]]
    expected = Decoder(two).push(recording.emg[: amplifier.sample], recording.angle[: amplifier.sample])
    for unit in two.units:
        assert run.heard.train(unit.id).tolist() == expected.train(unit.id).tolist()
