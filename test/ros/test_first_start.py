"""A first start, on the libraries that Ubuntu 24.04 has."""

import subprocess
import sys

from whisker_slam.io.messages import topics
from whisker_slam.pipeline.live.compiling import COMPILING


def test_a_cold_node_says_that_it_compiles_and_compile_spares_it_that(ros, tmp_path):
    ros.environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cold")
    reports = ros.collect(topics.DIAGNOSTICS)
    node = ros.start("contacts_node", robot_name="crunchbot")
    ros.wait(lambda: "]: ready" in node.output)
    assert node.output.index(COMPILING) < node.output.index("]: ready")
    ros.wait(lambda: any(s.message == COMPILING for r in reports for s in r.status), "peers hear")
    node.stop()

    del ros.environment["NUMBA_CACHE_DIR"]
    program = ros.prefix / "lib/whisker_slam/whisker-slam"
    command = [program, "compile", "--robot", "crunchbot", "--method", "blob"]
    assert "Ready" in subprocess.check_output(command, env=ros.environment, text=True)
    nodes = ros.launch("sim", robot="crunchbot", method="blob", speed=5)
    ros.wait_for_status("/slam", "whisks mapped", lambda count: count > 20)
    assert nodes["slam_node"].stop() == 0
    for node in nodes.values():
        assert "]: ready" in node.output and COMPILING not in node.output
    assert "will set off by itself" in nodes["controller_node"].output


def test_an_old_coverage_neither_breaks_numba_nor_is_kept_from_the_user():
    program = "import whisker_slam.pipeline.mapper, coverage.types"
    for imports in (program, f"import coverage; {program}"):
        subprocess.run([sys.executable, "-c", imports], check=True)
