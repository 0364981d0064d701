from command_line import dampc
from rig_driver import CALM, RIG, RigDriver


def test_a_node_starts_from_a_bundle_with_no_compiler_and_refuses_another_rigs(lab):
    assert dampc("bundle", RIG, "--out", "my.bundle", cwd=lab.folder).returncode == 0
    bare = ("env", "CC=no-compiler", f"DAMPC_CACHE_DIR={lab.folder / 'cache'}")
    refusing = lab.start("controller", "two_state", prefix=bare, bundle_file="my.bundle")
    assert refusing.wait(60) == 2
    assert "my.bundle: it was made for another rig" in refusing.output.read_text()

    lab.start("controller", RIG, prefix=bare, bundle_file="my.bundle", **CALM)
    RigDriver(lab).hold(0.2)
    assert not (lab.folder / "cache").exists()
