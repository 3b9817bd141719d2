import numpy as np
import pytest

from radar_safe import RadarSafeError, read_scans
from radar_safe.lidar.scans import scan_format

OPEN3D_FORMS = [
    ("a.pcd", {"write_ascii": True}),
    ("a.pcd", {}),
    ("a.pcd", {"compressed": True}),
    ("a.ply", {"write_ascii": True}),
    ("a.ply", {}),
]


def points(path, **options):
    (scan,) = read_scans(path, **options)
    return scan.points_m


def write_open3d(path, cloud, options):
    import open3d

    open3d.io.write_point_cloud(str(path), open3d.geometry.PointCloud(open3d.utility.Vector3dVector(cloud)), **options)
    return path


def write_kitti(path, cloud, columns=4):
    np.column_stack([cloud, np.full((len(cloud), columns - 3), 0.3)]).astype("<f4").tofile(path)
    return path


def veloview_text(cloud, names, time_us=5e6):
    azimuth = np.degrees(np.arctan2(-cloud[:, 1], cloud[:, 0])) % 360 * 100
    rows = [f"12.0,3,{a:.0f},{time_us:.0f},{-y},{x},{z}" for (x, y, z), a in zip(cloud, azimuth, strict=True)]
    return "\n".join([",".join(f'"{n}"' for n in ["intensity", "laser_id", "azimuth", "timestamp", *names]), *rows, ""])


@pytest.mark.parametrize(("name", "options"), OPEN3D_FORMS)
def test_open3ds_files_read_whole_or_not_at_all(tmp_path, cloud, name, options, survives_damage):
    path = write_open3d(tmp_path / name, cloud, options).rename(tmp_path / "scan.dat")
    np.testing.assert_allclose(points(path), cloud, atol=1e-4)
    whole = path.read_bytes()
    for size in (len(whole) // 2, whole.rindex(b"\n", 0, -40) + 1, 60):
        (tmp_path / name).write_bytes(whole[:size])
        with pytest.raises(RadarSafeError, match="cut"):
            points(tmp_path / name)
    survives_damage(path)


def test_pcd_with_doubles_padding_and_missing_returns(tmp_path, cloud):
    rows = np.zeros(len(cloud) + 2, [("a", "u1", 4), ("xyz", "<f8", 3), ("b", "u1", 12)])
    rows["xyz"] = np.vstack([[np.nan] * 3, [0] * 3, cloud])
    header = "# café\nVERSION .7\nFIELDS _ x y z _\nSIZE 1 8 8 8 1\nTYPE U F F F U\nCOUNT 4 1 1 1 12\n"
    header += f"WIDTH {len(rows)}\nHEIGHT 1\nPOINTS {len(rows)}\nDATA binary\n"
    (tmp_path / "a.pcd").write_bytes(header.replace("\n", "\r\n").encode("cp1252") + rows.tobytes())
    np.testing.assert_array_equal(points(tmp_path / "a.pcd"), cloud)


def test_big_endian_ply_with_other_elements(tmp_path, cloud):
    header = "ply\nformat binary_big_endian 1.0\nelement camera 1\nproperty short view\n"
    header += f"element vertex {len(cloud)}\n" + "".join(f"property float32 {axis}\n" for axis in "xyz")
    header += "element face 0\nproperty list uchar int vertex_indices\nend_header\n"
    (tmp_path / "a.ply").write_bytes(header.encode() + b"\1\2" + cloud.astype(">f4").tobytes())
    np.testing.assert_array_equal(points(tmp_path / "a.ply"), cloud)


@pytest.mark.parametrize(
    "text",
    [
        b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 1\nPOINTS 99999999999\nDATA binary\n",
        b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 99999999999\nWIDTH 1\nPOINTS 1\nDATA binary\n",
        b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 1\nPOINTS 1\nDATA binary_compressed\n\1\0\0\0\xff\xff\xff\xffa",
        b"ply\nformat binary_little_endian 1.0\nelement vertex 99999999999\nproperty float x\nend_header\n",
    ],
)
def test_absurd_headers_are_refused(tmp_path, text):
    (tmp_path / "a").write_bytes(text)
    with pytest.raises(RadarSafeError, match=r"claims|impossibly large|wrong size"):
        points(tmp_path / "a")


@pytest.mark.parametrize("columns", [4, 5])
def test_kitti_in_both_axes(tmp_path, cloud, columns, survives_damage):
    cloud = cloud[:280]  # a size that both widths divide
    np.testing.assert_array_equal(points(write_kitti(tmp_path / "a.bin", cloud, columns)), cloud)
    path = write_kitti(tmp_path / "b.bin", np.column_stack([-cloud[:, 1], cloud[:, 0], cloud[:, 2]]), columns)
    np.testing.assert_array_equal(points(path, axes="veloview"), cloud)
    survives_damage(path)


FOREIGN = {
    "empty": b"",
    "zeros": bytes(1600),
    "text": b"Notes from the day of the recording.\n" * 160,
    "random": np.random.default_rng(0).bytes(16000),
    "radar samples": np.random.default_rng(0).integers(-300, 300, 8000).astype("<i2").tobytes(),
    "other floats": np.random.default_rng(0).normal(size=4000).astype("<f4").tobytes(),
    "doubles": np.random.default_rng(0).uniform(1, 9, 4000).tobytes(),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_foreign_files_are_refused(tmp_path, kind):
    (tmp_path / "a.bin").write_bytes(FOREIGN[kind])
    assert scan_format(tmp_path / "a.bin") is None
    with pytest.raises(RadarSafeError, match=r"a\.bin: is (empty|not a LiDAR scan)"):
        points(tmp_path / "a.bin")


def test_cut_kitti_is_refused(tmp_path, cloud):
    path = write_kitti(tmp_path / "a.bin", cloud)
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(RadarSafeError, match="cut short"):
        points(path)


@pytest.mark.parametrize("pattern", ["Points:{}", "Points_m_XYZ:{}", "Points_m_XYZ_{}", "{1}"])
def test_every_veloview_header_gives_our_axes(tmp_path, cloud, pattern):
    (tmp_path / "a.csv").write_text(veloview_text(cloud, [pattern.format(*pair) for pair in enumerate("XYZ")]))
    for axes in ("ros", "veloview"):
        np.testing.assert_array_equal(points(tmp_path / "a.csv", axes=axes), cloud)


def test_cut_or_damaged_veloview(tmp_path, cloud, survives_damage):
    text = veloview_text(cloud[:30], "XYZ")
    (tmp_path / "a.csv").write_text(text[:-30])
    with pytest.raises(RadarSafeError, match="cut short"):
        points(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text(text)
    survives_damage(tmp_path / "a.csv")


def test_folder_order_times_and_other_files(tmp_path, cloud):
    for frame, time_us in ((9, 3599.95e6), (10, 0.05e6)):
        (tmp_path / f"run (Frame {frame}).csv").write_text(veloview_text(cloud, "XYZ", time_us))
    (tmp_path / "._run.pcd").write_bytes(b"\0\5\x16\7")
    (tmp_path / "labels.csv").write_text("scan,x_m,y_m,z_m\n")
    found = [(scan.name, round(scan.time_s, 2)) for scan in read_scans(tmp_path)]
    assert found == [("run (Frame 9).csv", 3599.95), ("run (Frame 10).csv", 3600.05)]


def test_coloradar_run(tmp_path, cloud):
    (folder := tmp_path / "lidar/pointclouds").mkdir(parents=True)
    for index in (10, 2):
        write_kitti(folder / f"lidar_pointcloud_{index}.bin", np.vstack([cloud, np.zeros((900, 3))]))
    np.savetxt(tmp_path / "lidar/timestamps.txt", 1.6e9 + np.arange(11) / 4)
    assert [(scan.time_s - 1.6e9, len(scan.points_m)) for scan in read_scans(tmp_path)] == [
        (0.5, len(cloud)),
        (2.5, len(cloud)),
    ]


@pytest.mark.parametrize("name", ["a.pcd", "a.ply"])
def test_padding_is_allowed_but_not_more_data_than_the_header_describes(tmp_path, cloud, name):
    whole = write_open3d(tmp_path / name, cloud, {}).read_bytes()
    (tmp_path / name).write_bytes(whole + bytes(4000))
    np.testing.assert_allclose(points(tmp_path / name), cloud)
    (tmp_path / name).write_bytes(whole + whole[-1200:])
    with pytest.raises(RadarSafeError, match="more data than"):
        points(tmp_path / name)


def test_a_folder_may_also_hold_a_capture_and_a_table_of_positions(tmp_path, cloud):
    write_kitti(tmp_path / "scan.bin", cloud)
    (tmp_path / "master_0000_data.bin").write_bytes(bytes(64))
    (tmp_path / "positions.csv").write_text("x,y,z\n1,2,0\n")
    np.testing.assert_allclose(points(tmp_path), cloud)
