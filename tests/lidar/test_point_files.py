import struct

import numpy as np
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, read_scans
from radar_safe.lidar.scans import scan_format
from radar_safe.support.errors import UnknownFormatError
from tests.lidar import spinning

pytestmark = pytest.mark.filterwarnings("error::radar_safe.support.errors.RadarSafeWarning")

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


def write_pcd(path, rows, more="", fields="x y z"):
    count = len(fields.split())
    header = f"FIELDS {fields}\nSIZE{' 8' * count}\nTYPE{' F' * count}\n{more}POINTS {len(rows)}\nDATA binary\n"
    path.write_bytes(header.encode() + rows.astype("<f8").tobytes())
    return path


@pytest.mark.parametrize(
    "header",
    [
        "# .PCD v.5\nVERSION .5\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH {0}\nHEIGHT 1\nPOINTS {0}\nDATA ",
        "COLUMNS x y z\nPOINTS {0}\nDATA ",
        "VERSION 0.7\nFIELDS x y z _\nSIZE 4 4 4 1\nTYPE F F F U\nCOUNT 1 1 1 0\nWIDTH {0}\nHEIGHT 1\nDATA ",
        "version .7\nfields X Y Z\nsize 4 4 4\ntype f f f\n\n# a remark\npoints\t{0}\ndata ",
    ],
)
def test_old_and_unusual_pcd_headers(tmp_path, cloud, header):
    data = cloud.astype("<f4")
    bodies = {
        "ascii": "".join(f"{x} {y}\t{z} \n" for x, y, z in cloud).encode(),
        "binary": data.tobytes(),
        "binary_compressed": struct.pack("<II", data.nbytes, data.nbytes) + data.T.tobytes(),  # stored as it is
    }
    for encoding, body in bodies.items():
        (tmp_path / "a.pcd").write_bytes(f"{header.format(len(cloud))}{encoding}\n".encode() + body)
        np.testing.assert_array_equal(points(tmp_path / "a.pcd"), cloud)


def test_a_viewpoint_is_undone_only_where_it_was_applied(tmp_path, cloud):
    moved = np.column_stack([0.4 - cloud[:, 1], cloud[:, 0], cloud[:, 2] + 1])  # a quarter turn to the left
    viewpoint = f"VIEWPOINT 0.4 0 1 {0.5**0.5} 0 0 {0.5**0.5}\n"
    for stored in (moved, cloud):
        np.testing.assert_allclose(points(write_pcd(tmp_path / "a.pcd", stored, viewpoint)), cloud, atol=1e-9)
    with pytest.warns(RadarSafeWarning, match="another frame"):
        points(write_pcd(tmp_path / "a.pcd", moved))


def test_files_of_several_turns_or_part_of_one_are_named(tmp_path):
    points_m = spinning.points(2)[::5]
    with pytest.warns(RadarSafeWarning, match="several turns"):
        points(write_pcd(tmp_path / "0.pcd", points_m))
    for index, part in enumerate(np.array_split(points_m, 4)):
        write_pcd(tmp_path / f"{index}.pcd", part)
    with pytest.warns(RadarSafeWarning, match="part of a turn"):
        list(read_scans(tmp_path))
    for index in range(4):  # a narrow view, and a turn stored ring by ring, are neither
        rows = spinning.points(1, view_deg=80) if index < 2 else spinning.points(1).reshape(-1, 16, 3).swapaxes(0, 1)
        write_pcd(tmp_path / f"{index}.pcd", rows.reshape(-1, 3))
    assert len(list(read_scans(tmp_path))) == 4


@pytest.mark.parametrize(("number", "columns"), [("<f4", 3), ("<f4", 6), ("<f4", 8), ("<f8", 3), ("<f8", 4)])
def test_a_bins_layout_is_found_from_the_beams(tmp_path, cloud, number, columns):
    rest = np.tile([1.0, 40, 0, 0, 0], (240, 1))  # as PCL pads a point in memory
    np.column_stack([cloud[:240], rest])[:, :columns].astype(number).tofile(tmp_path / "a.bin")
    np.testing.assert_array_equal(points(tmp_path / "a.bin"), cloud[:240])


@pytest.mark.parametrize("columns", [3, 4])
def test_a_shifted_bin_is_read_whole_though_only_every_second_point_fits_the_beams(tmp_path, columns):
    azimuth, beam_rad = np.meshgrid(np.radians(np.arange(360)), np.radians([-15, 1, -13, 3, -11, 5]), indexing="ij")
    distance_m = np.where(beam_rad < 0, 2.0, 9.0)  # the lower beams meet the floor, where the shift is a whole degree
    level_m = distance_m * np.exp(1j * azimuth)
    cloud = np.stack([level_m.real, level_m.imag, distance_m * np.tan(beam_rad) + 0.036], axis=-1).reshape(-1, 3)
    cloud = np.roll(cloud, 1, axis=0)  # an upper beam comes first
    with pytest.warns(RadarSafeWarning, match="another frame"):
        np.testing.assert_allclose(points(write_kitti(tmp_path / "a.bin", cloud, columns)), cloud, atol=1e-6)


@pytest.mark.parametrize("kind", ["colours", "normals"])
def test_a_bins_colours_and_normals_are_not_taken_for_points(tmp_path, cloud, kind):
    colours = np.random.default_rng(0).uniform(60, 255, cloud.shape) * [1, 1, 0.5]
    normals = -cloud / np.linalg.norm(cloud, axis=1, keepdims=True)
    np.column_stack([cloud, colours if kind == "colours" else normals]).astype("<f4").tofile(tmp_path / "a.bin")
    np.testing.assert_array_equal(points(tmp_path / "a.bin"), cloud)


PLAIN = {
    "a.npy": lambda path, cloud: np.save(path, cloud),
    "wide.npy": lambda path, cloud: np.save(path, np.column_stack([cloud, cloud[:, 0] ** 2]).T),
    "named.npy": lambda path, cloud: np.save(path, np.rec.fromarrays(cloud.T, names="x,y,z")),
    "a.csv": lambda path, cloud: np.savetxt(path, cloud, delimiter=","),
    "a.xyz": lambda path, cloud: np.savetxt(path, cloud, header="from the lab"),
    "named.txt": lambda path, cloud: np.savetxt(path, cloud, header="x y z", comments=""),
    "reversed.csv": lambda path, cloud: np.savetxt(path, cloud[:, ::-1], delimiter=",", header="z,y,x", comments=""),
    "numbered.txt": lambda path, cloud: np.savetxt(path, np.column_stack([np.arange(len(cloud)) % 90, cloud])),
    "commas.csv": lambda path, cloud: path.write_text("".join(f"{x};{y};{z}\n" for x, y, z in cloud).replace(".", ",")),
}


@pytest.mark.parametrize("name", PLAIN)
def test_arrays_and_plain_text_alone_and_in_a_folder(tmp_path, cloud, name, survives_damage):
    PLAIN[name](tmp_path / name, cloud)
    np.savetxt(tmp_path / "poses.txt", np.random.default_rng(0).normal(size=(99, 12)))
    for path in (tmp_path / name, tmp_path):
        np.testing.assert_array_equal(points(path), cloud)
    survives_damage(tmp_path / name, examples=10)


def test_other_arrays_and_numbers_are_no_scans(tmp_path):
    noise = np.random.default_rng(0).normal(size=(500, 4))
    np.save(tmp_path / "a.npy", noise)
    np.save(tmp_path / "b.npy", noise + 1j)
    np.savetxt(tmp_path / "c.txt", noise)
    np.savetxt(
        tmp_path / "d.csv", noise[:, :3] * [5, 5, 0.1], delimiter=",", header="frame,time_s,range_m", comments=""
    )
    for path in (*tmp_path.iterdir(), tmp_path):
        assert scan_format(path) is None
        with pytest.raises(UnknownFormatError):
            points(path)


@pytest.mark.parametrize("unit_s", [1, 1e-6])
def test_a_laser_id_does_not_overrule_the_axes_and_a_times_unit_is_checked(tmp_path, unit_s):
    points_m = spinning.points(1)[::37]
    time_s = spinning.true_time_s(points_m)
    rows = np.column_stack([points_m, 0 * time_s, -spinning.azimuth_deg(points_m) % 360, time_s / unit_s])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="x,y,z,laser_id,azimuth,timestamp", comments="")
    (scan,) = read_scans(tmp_path / "a.csv")
    np.testing.assert_array_equal(scan.points_m, points_m)
    np.testing.assert_allclose(scan.point_time_s, time_s, rtol=0, atol=1e-5)
    np.testing.assert_array_equal(points(tmp_path / "a.csv", axes="veloview")[:, 0], points_m[:, 1])


@pytest.mark.parametrize(
    ("stems", "expected_s"),
    [
        (["1700000000050000", "1700000000200000"], [0.05, 0.2]),
        (["1700000000050", "1700000000200"], [0.05, 0.2]),
        (["cloud_1700000000-050000000", "cloud_1700000000-200000000"], [0.05, 0.2]),
        (["1700000000.50000000", "1700000000.200000000"], [0.05, 0.2]),
        (["1700000000.15", "1700000000.2"], [0.15, 0.2]),
        (["1700000000_001", "1700000000_002"], None),
        (["2024010112000000", "2024010112000010"], None),
    ],
)
def test_times_in_names(tmp_path, cloud, stems, expected_s):
    for stem in stems:
        write_pcd(tmp_path / f"{stem}.pcd", cloud)
    times_s = [scan.time_s for scan in read_scans(tmp_path)]
    assert times_s == (pytest.approx(np.add(expected_s, 1.7e9), rel=0, abs=1e-6) if expected_s else [None, None])


def test_point_times_count_from_the_time_in_the_name(tmp_path):
    points_m = spinning.points(1)[::37]
    rows = np.column_stack([points_m, spinning.true_time_s(points_m) - spinning.START_S])
    (named,) = read_scans(write_pcd(tmp_path / "1700000000.0.pcd", rows, fields="x y z time"))
    (unnamed,) = read_scans(write_pcd(tmp_path / "a.pcd", rows, fields="x y z time"))
    np.testing.assert_allclose(named.point_time_s, spinning.true_time_s(points_m), rtol=0, atol=1e-5)
    assert unnamed.time_s is None and unnamed.point_time_s is None


def test_real_veloview_export_agrees_with_its_own_columns(shared):
    (scan,) = read_scans(shared / "data/lidar/formats/veloview.csv")
    azimuth, time_us = np.loadtxt(shared / "data/lidar/formats/veloview.csv", delimiter=",", skiprows=1).T[[5, 8]]
    assert np.cos(np.radians(spinning.azimuth_deg(scan.points_m) + azimuth / 100)).min() > 0.9999
    np.testing.assert_allclose(scan.point_time_s, time_us / 1e6)
