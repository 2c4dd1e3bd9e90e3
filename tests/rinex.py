"""Writers of the simulator's output as RINEX, SP3 and IONEX text, to the standards' columns."""

import math
from datetime import timedelta

from simulator import ALPHAS, BETAS, GPS_EPOCH, SYSTEMS, WEEK, glonass_channel

NOTE = "SIMULATED by spp's tests: no receiver measured this"


def label(text, name):
    return f"{text:60}{name}\n"


def first_line(version, kind, system=""):
    return label(f"{version:9.2f}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE") + label(
        f"{'spp simulator':40}20240111 000000 UTC", "PGM / RUN BY / DATE"
    )


def second(when):
    return when.second + when.microsecond / 1e6


def types_of(letter, version, second_carrier=False):
    one, other = SYSTEMS[letter].signals
    names = ["C" + one, "L" + one, "D" + one, "S" + one, "C" + other, "L" + other]
    if version < 3:
        names = ["C1", "L1", "D1", "S1", "P2", "L2"]
    return names if second_carrier else names[:5]


def types_line(letter, names, version):
    if version >= 3:
        return label(f"{letter}  {len(names):3} " + " ".join(names), "SYS / # / OBS TYPES")
    return label(f"{len(names):6}" + "".join(f"{n:>6}" for n in names), "# / TYPES OF OBSERV")


def antenna_line(east, north, up):
    return label(f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N")


def channel_lines():
    slots = [f"R{n:02d} {glonass_channel(f'R{n:02d}'):2} " for n in range(1, 25)]
    return "".join(
        label(("    " if i else " 24 ") + "".join(slots[i : i + 8]), "GLONASS SLOT / FRQ #")
        for i in range(0, 24, 8)
    )


def observation_header(scene, version=3.04):
    when = scene.start
    date = "".join(f"{part:6}" for part in when.timetuple()[:5])
    letters = scene.systems if version >= 3 else "G"
    types = {letter: types_of(letter, version, scene.second_carrier) for letter in letters}
    return (
        first_line(version, "OBSERVATION DATA", "M" if len(scene.systems) > 1 else scene.systems)
        + label(NOTE, "COMMENT")
        + label("SIMU", "MARKER NAME")
        + label(f"{'none':20}none", "OBSERVER / AGENCY")
        + label(f"{'0':20}SIMULATOR", "REC # / TYPE / VERS")
        + label(f"{'0':20}SIMULATOR", "ANT # / TYPE")
        + label("".join(f"{x:14.4f}" for x in scene.xyz), "APPROX POSITION XYZ")
        + antenna_line(*scene.antenna_m)
        + "".join(types_line(letter, types[letter], version) for letter in letters)
        + label(f"{scene.interval_s:10.3f}", "INTERVAL")
        + label(f"{date}{second(when):13.7f}     GPS", "TIME OF FIRST OBS")
        + (channel_lines() if "R" in letters else "")
        + label("", "END OF HEADER")
    )


def value_field(value):
    """A value is a number, None for a blank, or (number, loss-of-lock flag)."""
    value, flag = value if isinstance(value, tuple) else (value, " ")
    return " " * 16 if value is None else f"{value:14.3f}{flag} "


def epoch_text(when, values, version=3.04, flag=0):
    rows = {name: "".join(map(value_field, row)) for name, row in values.items()}
    tail = f"{second(when):11.7f}  {flag}{len(rows):3}"
    if version >= 3:
        lines = [f"> {when:%Y %m %d %H %M}{tail}"] + [name + row for name, row in rows.items()]
    else:
        names = list(rows)
        lists = ["".join(names[i : i + 12]) for i in range(0, len(names) or 1, 12)]
        date = "".join(f"{part:3}" for part in when.timetuple()[1:5])
        lines = [f" {when:%y}{date}{tail}{lists[0]}"] + [" " * 32 + more for more in lists[1:]]
        lines += [row[i : i + 80] for row in rows.values() for i in range(0, len(row), 80)]
    return "".join(line.rstrip() + "\n" for line in lines)


def observations(scene, epochs, version=3.04):
    return observation_header(scene, version) + "".join(epoch_text(*e, version) for e in epochs)


def numbers(values):
    return "".join(f"{value:19.12E}" for value in values)


def record_text(name, when, values, version=3.04):
    if name[0] == "R" and version < 3.05:
        values = values[:15]
    if version >= 3:
        head, indent = f"{name} {when:%Y %m %d %H %M %S}", " " * 4
    else:
        date = "".join(f"{part:3}" for part in when.timetuple()[1:5])
        head, indent = f"{int(name[1:]):2} {when:%y}{date}{when.second:5.1f}", " " * 3
    lines = [head + numbers(values[:3])]
    lines += [indent + numbers(values[i : i + 4]) for i in range(3, len(values), 4)]
    if version >= 4:
        lines.insert(
            0, f"> EPH {name} { {'E': 'INAV', 'C': 'D1', 'R': 'FDMA'}.get(name[0], 'LNAV') }"
        )
    return "".join(line + "\n" for line in lines)


def navigation(records, version=3.04, klobuchar=(ALPHAS, BETAS)):
    text = first_line(version, "N: GNSS NAV DATA", "M" if version >= 3 else "")
    text += label(NOTE, "COMMENT")
    for old, new, values in zip(("ION ALPHA", "ION BETA"), ("GPSA", "GPSB"), klobuchar):
        row = "".join(f"{value:12.4E}" for value in values)
        if version < 4:
            text += (
                label(f"{new} {row}", "IONOSPHERIC CORR")
                if version >= 3
                else label("  " + row, old)
            )
    text += label("", "END OF HEADER")
    if version >= 4 and klobuchar:
        values = [*klobuchar[0], *klobuchar[1], 0]
        text += f"> ION G01 LNAV\n    {records[0][1]:%Y %m %d %H %M %S}{numbers(values[:3])}\n"
        text += f"    {numbers(values[3:7])}\n    {numbers(values[7:])}\n"
    return text + "".join(record_text(*record, version) for record in records)


def glonass_navigation(records):
    """Return RINEX 2's own kind of file for the GLONASS records among some."""
    text = first_line(2.11, "G: GLONASS NAV DATA") + label("", "END OF HEADER")
    return text + "".join(record_text(*record, 2.11) for record in records if record[0][0] == "R")


def sp3(nodes, version="c"):
    def date(when):
        return (
            f"{when.year:4}"
            + "".join(f"{p:3}" for p in when.timetuple()[1:5])
            + f"{when.second:12.8f}"
        )

    names = [f"{int(n[1:]):3}" if version == "a" else n for n in nodes[0][1]]
    week, seconds = divmod((nodes[0][0] - GPS_EPOCH).total_seconds(), WEEK)
    step = (nodes[-1][0] - nodes[0][0]).total_seconds() / max(len(nodes) - 1, 1)
    julian_day = 44244 + week * 7 + seconds // 86400
    lines = [
        f"#{version}P{date(nodes[0][0])}{len(nodes):8} ORBIT IGS20 FIT  SIM",
        f"## {week:4.0f} {seconds:15.8f} {step:14.8f} {julian_day:5.0f} 0.0",
    ]
    starts = range(0, max(len(names), 85), 17)
    for i in starts:
        listed = (names[i : i + 17] + ["  0"] * 17)[:17]
        lines.append((f"+  {len(names):3}   " if not i else "+        ") + "".join(listed))
    lines += ["++       " + "  0" * 17 for _ in starts]
    lines += ["%c M  cc GPS ccc cccc", "%c cc cc ccc ccc cccc", "/* " + NOTE]
    for when, states in nodes:
        lines.append("*  " + date(when))
        for name, (x, y, z, clock_s) in states.items():
            name = f"{int(name[1:]):3}" if version == "a" else name
            lines.append(
                f"P{name}{x / 1e3:14.6f}{y / 1e3:14.6f}{z / 1e3:14.6f}{clock_s * 1e6:14.6f}"
            )
    return "\n".join([*lines, "EOF", ""])


def clocks(nodes, version=3.0, sigma=""):
    text = first_line(version, "CLOCK DATA", "G") + label("   GPS", "TIME SYSTEM ID")
    text += label("", "END OF HEADER")
    for when, states in nodes:
        date = f"{when:%Y %m %d %H %M}{when.second:10.6f}"
        for name, state in states.items():
            name = name.ljust(9 if version >= 3.04 else 4)
            text += f"AS {name} {date}  {1 + bool(sigma)}   {state[3]:19.12E}{sigma}\n"
    return text


def ionex(start, tecu, count=3, exponent=-1, lons=(-180, 180), height_km=350):
    """Maps two hours apart, then their RMS maps. `tecu` takes radians and seconds."""
    text = label(f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}GPS", "IONEX VERSION / TYPE")
    text += label("  6371.0", "BASE RADIUS") + label(f"{exponent:6}", "EXPONENT")
    text += label("", "END OF HEADER")
    for kind in ("TEC", "RMS"):
        for i in range(count):
            when = start + timedelta(hours=2 * i)
            seconds = (when - GPS_EPOCH).total_seconds()
            text += label(f"{i + 1:6}", f"START OF {kind} MAP")
            text += label("".join(f"{p:6}" for p in when.timetuple()[:6]), "EPOCH OF CURRENT MAP")
            for lat in (87.5 - 2.5 * row for row in range(71)):
                grid = "".join(f"{v:6.1f}" for v in (lat, *lons, 5, height_km))
                text += label("  " + grid, "LAT/LON1/LON2/DLON/H")
                places = [
                    (math.radians(lat), math.radians(x)) for x in range(lons[0], lons[1] + 1, 5)
                ]
                row = [tecu(*place, seconds) if kind == "TEC" else 1 for place in places]
                cells = [f"{9999 if v is None else round(v / 10**exponent):5}" for v in row]
                text += "".join("".join(cells[k : k + 16]) + "\n" for k in range(0, len(cells), 16))
            text += label(f"{i + 1:6}", f"END OF {kind} MAP")
    return text + label("", "END OF FILE")
