from .dataset.build import build_dataset as build_dataset
from .dataset.file import open_dataset as open_dataset
from .dataset.torch_data import TorchDataset as TorchDataset
from .evaluation.alignment.calibrate import calibrate_lidar as calibrate_lidar
from .evaluation.benchmark.run import run_benchmark as run_benchmark
from .evaluation.report.write import write_report as write_report
from .inspection import describe as describe
from .lidar.extrinsics import save_extrinsics as save_extrinsics
from .lidar.labels import label_scans as label_scans
from .lidar.scans import read_scans as read_scans
from .radar.calibration.files import load_calibration as load_calibration
from .radar.calibration.files import save_calibration as save_calibration
from .radar.calibration.reflector import calibrate_channels as calibrate_channels
from .radar.capture import open_capture as open_capture
from .radar.doppler import range_doppler as range_doppler
from .ranging.batch import range_captures as range_captures
from .ranging.capture import point_cloud as point_cloud
from .ranging.capture import range_capture as range_capture
from .simulation.campaign import simulate as simulate
from .support.errors import RadarSafeError as RadarSafeError
from .support.errors import RadarSafeWarning as RadarSafeWarning
from .tones.methods import estimate_tones as estimate_tones
from .tones.result import Tones as Tones
from .training.train import train as train
from .view.write import write_view as write_view

__version__: str
