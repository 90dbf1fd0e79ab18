"""Tables of wheels and fixes are read right, or refused by name."""

import numpy as np
import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_LIST_LINES
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.inputs.vehicle.fixes import read_fixes
from ct_sfm_ros.inputs.vehicle.wheels import read_wheels

SPAN_NS = (100 * 10**9, 110 * 10**9)
T_S = 100.0 + np.arange(50) * 0.2
PLACES = np.column_stack([-33.9 + 1e-5 * T_S, -70.6 + 2e-5 * T_S, 500.0 + 0.1 * T_S])


def dms(degrees):
    return f"{int(degrees)}°{int(60 * degrees % 60)}'{3600 * degrees % 60:.4f}''"


@pytest.fixture
def read(tmp_path):
    def read_text(text, wheels=False):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        source, contents = str(path), Contents()
        found = read_wheels(source, np.eye(4), contents, SPAN_NS) if wheels else read_fixes(source, contents, SPAN_NS)
        return found, contents.findings

    return read_text


def table(titles, row):
    """`row` is a format, in which s and w are the degrees with no sign."""
    rows = [titles]
    for t, (lat, lon, h) in zip(T_S.round(3), PLACES.round(7), strict=True):
        counts = {"us": t * 1e6, "ms": t * 1e3, "lat7": lat * 1e7, "lon7": lon * 1e7, "mm": h * 1e3}
        degrees = {"lat": lat, "lon": lon, "s": -lat, "w": -lon, "s_dms": dms(-lat), "w_dms": dms(-lon)}
        rows.append(row.format(t=t, h=h, ft=h / 0.3048, **degrees, **{k: round(v) for k, v in counts.items()}))
    return "\n".join(rows)


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("t,lat,N/S,lon,E/W,alt", "{t},{s},S,{w},W,{h}"),
        ("t,lat,,lon,,alt", "{t},{s},s,{w},west,{h}"),
        ("t,unit,hdop,lat,lon,alt,quadrant", "{t},s,1.1,{s},{w},{h},SW"),
        ("t,lat,lon,alt", "{t},{s} S,{w} W,{h} m"),
        ("t;lat;lon;alt", "{t};S{s}°;W {w};{ft} ft"),
        ("t,lat,lon,alt", "{t},{s_dms}S,{w_dms} W,{h}"),
        ("t,Latitude (°S),Longitude [deg W],Altitude above sea level (m)", "{t},{s},{w},{h}"),
        ("t,lat,lon,alt\nms,deg,deg,ft", "{ms},{lat},{lon},{ft}"),
        ("t,lat,lon,alt\n[s],[°],[°],[m]", "{t},{lat},{lon},{h}"),
        ("timestamp,GPS.Lat,GPS.Lng,GPS.Alt", "{t},{lat},{lon},{h}"),
        ("t,lat,lon,alt", "{t},{lat7},{lon7},{h}"),
    ],
)
def test_fixes_keep_their_hemisphere_and_their_units(read, titles, row):
    fixes, findings = read(table(titles, row))
    np.testing.assert_allclose(np.c_[fixes.t_ns / 1e9, fixes.geodetic], np.c_[T_S, PLACES], rtol=0, atol=1e-6)
    assert not findings


def test_seconds_are_not_the_south(read):
    fixes, _ = read(table("t,unit,hdop,lat,lon,alt", "{t},s,1.1,{s},{w},{h}"))
    assert (fixes.geodetic > 0).all()


MAVLINK = "time_usec,fix_type,lat,lon,alt,eph,epv,vel,cog,satellites_visible"
U_BLOX = "iTOW,year,month,day,hour,min,sec,valid,tAcc,nano,fixType,numSV,lon,lat,height,hMSL,hAcc,vAcc,pDOP"


@pytest.mark.parametrize(
    ("titles", "row", "sigma_m", "datum"),
    [
        (MAVLINK, "{us},3,{lat7},{lon7},{mm},120,200,5,9000,12", 1.8, "sea level"),
        (MAVLINK + ",alt_ellipsoid,h_acc", "{us},3,{lat7},{lon7},{mm},65535,200,5,9000,12,7,900", 0.9, "sea level"),
        (U_BLOX, "{ms},2024,5,1,0,1,40,55,20,0,3,12,{lon7},{lat7},{mm},7,14,30,150", 0.014, "the ellipsoid"),
        (U_BLOX, "{ms},2024,5,1,0,1,40,55,20,0,3,12,{lon},{lat},{mm},7,1400,30,1.5", 1.4, "the ellipsoid"),
        ("timestamp,lat,lon,alt,eph", "{us},{lat7},{lon7},{mm},0.75", 0.75, None),
    ],
)
def test_a_receivers_own_table_counts_millimetres(read, titles, row, sigma_m, datum):
    fixes, findings = read(table(titles, row))
    np.testing.assert_allclose(np.c_[fixes.t_ns / 1e9, fixes.geodetic], np.c_[T_S, PLACES], rtol=0, atol=1e-6)
    assert (fixes.sigma_m[0], fixes.datum) == (pytest.approx(sigma_m), datum)
    assert "taken as millimetres" in str(findings[0])
    assert ("ellipsoid" in str(findings[-1])) == (datum == "the ellipsoid")


@pytest.mark.parametrize(
    ("titles", "row", "words"),
    [
        ("t,lat,alt", "{t},{lat},{h}", "name no longitude"),
        ("t,lat", "{t},{lat}", "name no longitude"),
        ("t,lat,lon", "{t},{lat},", "the column 'lon' holds no numbers"),
        ("n,lat,lon", "{t},{lat},{lon}", "name no time"),
        ("t,lat,lon,alt (yd)", "{t},{lat},{lon},{h}", r"'alt \(yd\)' is not one of a height"),
        ("t,lat,lon,alt", "noon,{lat},{lon},{h}", "50 of 50 rows have no time"),
    ],
)
def test_what_is_missing_is_named(read, titles, row, words):
    with pytest.raises(InputError, match=words):
        read(table(titles, row))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("t,lat,lon,alt", "{t},{lat},{lon},{h}").replace("100.0,", "#N/A,"), "1 of 50 rows have no time"),
        (table("t,lat,lon,alt", "{t:.0f},{lat},{lon},{h}"), "39 of 50 fixes repeat"),
        (table("t,lat,lon,alt", "{t},{lat},{lon},{h} yd"), "50 of 50 fixes have no height"),
        (table("t,lat,lon,z", "{t},{lat},{lon},{h}"), "no column titled altitude"),
    ],
    ids=["time", "repeats", "unit", "title"],
)
def test_what_is_left_out_is_counted(read, text, words):
    (finding,) = read(text)[1]
    assert words in str(finding)


@pytest.mark.parametrize(
    ("titles", "row"),
    [("t,vx,wz\ns,km/h,deg/s", "{t},3.6,-90"), ("t,vx,wz", "{t},3.6 km/h,-90 °/s"), ("t,v,w", "{t},1,(1.5707963)")],
)
def test_wheels_keep_their_units(read, titles, row):
    wheels, findings = read(table(titles, row), wheels=True)
    np.testing.assert_allclose(wheels.twist, np.tile((1.0, -np.pi / 2), (50, 1)), atol=1e-6)
    assert not findings


def test_too_many_rows_are_refused_before_they_are_read(read):
    with pytest.raises(InputError, match="more than 2,000,000 lines"):
        read("t,vx,wz\n" + "1,1,1\n" * MAX_LIST_LINES, wheels=True)
