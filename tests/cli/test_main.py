import subprocess
import sys
from pathlib import Path


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], cwd=Path(__file__).parents[2], capture_output=True, check=True)


def test_the_program_exits_in_silence_after_decoding_packets():
    """The decoder complains at exit of any object that was not collected, as after `gc.freeze`."""
    done = run("-m", "radar_safe", "info", "sample_data/scenario/lidar.pcap")
    assert done.stdout and not done.stderr


def test_plain_ranging_imports_no_scipy():
    imports = run("-X", "importtime", "-m", "radar_safe", "range", "sample_data/empty/radar").stderr
    assert b"onnxruntime" in imports and b"scipy" not in imports
