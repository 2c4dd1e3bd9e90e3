"""Writes the simulator's output as a phone logs it: GnssLogger's text, or device_gnss.csv.

The fields follow Android's GnssClock and GnssMeasurement. It shares no code with spp.
"""

import random
import struct
from datetime import timedelta

from simulator import GPS_EPOCH, WEEK, C, Channel

NS = 10**9
LEAP_S = 18
CONSTELLATIONS = {"G": 1, "R": 3, "J": 4, "C": 5, "E": 6}
L1_HZ, L5_HZ = 1575.42e6, 1176.45e6

CODE_LOCK, TOW_DECODED, MSEC_AMBIGUOUS, TOD_DECODED = 1, 1 << 3, 1 << 4, 1 << 7
TOW_KNOWN, TOD_KNOWN = 1 << 14, 1 << 15
E1BC_CODE_LOCK, E1C_SECOND_CODE_LOCK = 1 << 10, 1 << 11
ADR_VALID, ADR_RESET, ADR_CYCLE_SLIP, HALF_CYCLE_RESOLVED, HALF_CYCLE_REPORTED = 1, 2, 4, 8, 16

CLOCK = (
    "TimeNanos,LeapSecond,TimeUncertaintyNanos,FullBiasNanos,BiasNanos,BiasUncertaintyNanos,"
    "DriftNanosPerSecond,DriftUncertaintyNanosPerSecond,HardwareClockDiscontinuityCount"
)
MEASUREMENT = (
    "Svid,TimeOffsetNanos,State,ReceivedSvTimeNanos,ReceivedSvTimeUncertaintyNanos,Cn0DbHz,"
    "PseudorangeRateMetersPerSecond,PseudorangeRateUncertaintyMetersPerSecond,"
    "AccumulatedDeltaRangeState,AccumulatedDeltaRangeMeters,"
    "AccumulatedDeltaRangeUncertaintyMeters,CarrierFrequencyHz"
)
MORE = "CarrierCycles,CarrierPhase,CarrierPhaseUncertainty,MultipathIndicator,SnrInDb"
COLUMNS = {
    "1.4": f"Raw,ElapsedRealtimeMillis,{CLOCK}, {MEASUREMENT},{MORE},ConstellationType",
    "2": f"Raw,ElapsedRealtimeMillis,{CLOCK},{MEASUREMENT},{MORE},ConstellationType,AgcDb,"
    "CarrierFrequencyHz",
    "3": f"Raw,utcTimeMillis,{CLOCK},{MEASUREMENT},{MORE},ConstellationType,AgcDb,BasebandCn0DbHz,"
    "FullInterSignalBiasNanos,FullInterSignalBiasUncertaintyNanos,SatelliteInterSignalBiasNanos,"
    "SatelliteInterSignalBiasUncertaintyNanos,CodeType,ChipsetElapsedRealtimeNanos",
    "csv": f"MessageType,utcTimeMillis,{CLOCK.replace('TimeUncertaintyNanos,', '')},{MEASUREMENT},"
    "MultipathIndicator,ConstellationType,CodeType,ChipsetElapsedRealtimeNanos,"
    "ArrivalTimeNanosSinceGpsEpoch,RawPseudorangeMeters,SignalType",
}
OTHER_HEADERS = (
    "# Fix,Provider,Latitude,Longitude,Altitude,Speed,Accuracy,(UTC)TimeInMs\n# \n"
    "# Nav,Svid,Type,Status,MessageId,Sub-messageId,Data(Bytes)\n# \n"
)
AGC_HEADER = f"# Agc,utcTimeMillis,{CLOCK},AgcDb,CarrierFrequencyHz,ConstellationType\n# \n"


def epochs(scene, second=False, b1c=()):
    """Return each epoch's rows, as fields by name. A time in them has steps of 1 ns, or 0.3 m.

    With `second`, or a scene's second carrier, all but GLONASS are on 1176 MHz too. The BeiDou
    satellites in `b1c` lack B1I.
    """
    channels = [Channel(scene, satellite) for satellite in scene.satellites()]
    for satellite in [channel.satellite for channel in channels]:
        satellite.hertz = L1_HZ if satellite.name in b1c else satellite.hertz[0], L5_HZ
    found = []
    for elapsed_s in (i * scene.interval_s for i in range(scene.count)):
        rows = []
        for channel in channels:
            if values := channel.measure(elapsed_s):
                name, (hz, _) = channel.satellite.name, channel.satellite.hertz
                range_m, cycles, doppler_hz, cn0_db, second_m, *carrier = values
                rest = -doppler_hz * C / hz, cn0_db
                rows.append(row(scene, elapsed_s, name, hz, range_m, cycles * C / hz, *rest))
                if (second or carrier) and name[0] != "R":
                    carrier_m = carrier[0] * C / L5_HZ if carrier else None
                    rows.append(row(scene, elapsed_s, name, L5_HZ, second_m, carrier_m, *rest))
        found.append(rows)
    return found


def row(scene, elapsed_s, name, hz, range_m, carrier_m, rate_m_s, cn0_db):
    """Return one signal's fields. The simulator's receiver clock is the phone's hardware clock."""
    letter, number = name[0], int(name[1:])
    tag_ns = int(scene.start_s) * NS + round(elapsed_s * NS)
    time_ns = 72_076_939_000_000 + round(elapsed_s * NS)
    sent_ns = tag_ns - round(range_m / C * NS)
    if letter == "R":  # Moscow is three hours ahead of UTC
        moscow = GPS_EPOCH + timedelta(hours=3, seconds=sent_ns // NS - LEAP_S)
        sent_ns = (moscow.hour * 3600 + moscow.minute * 60 + moscow.second) * NS + sent_ns % NS
    elif letter == "C":  # its time began at 0 h UTC in 2006, when GPS time was 14 s ahead
        sent_ns -= 14 * NS
    resolved = ADR_VALID | HALF_CYCLE_RESOLVED | HALF_CYCLE_REPORTED
    return {
        "name": name,
        "TimeNanos": time_ns,
        "FullBiasNanos": time_ns - tag_ns + round(2 * elapsed_s),  # it knows its drift of 2 ns/s
        "BiasNanos": 0.25,
        "HardwareClockDiscontinuityCount": 7,
        "Svid": number + (192 if letter == "J" else 0),
        "TimeOffsetNanos": 0.0,
        "State": CODE_LOCK | (TOD_DECODED if letter == "R" else TOW_DECODED),
        "ReceivedSvTimeNanos": sent_ns % (WEEK * NS),
        "ReceivedSvTimeUncertaintyNanos": 12,
        "Cn0DbHz": float(cn0_db),
        "PseudorangeRateMetersPerSecond": rate_m_s,
        "PseudorangeRateUncertaintyMetersPerSecond": 0.05,
        "AccumulatedDeltaRangeState": 0 if carrier_m is None else resolved,
        "AccumulatedDeltaRangeMeters": 0.0 if carrier_m is None else carrier_m - 2e7,
        "CarrierFrequencyHz": struct.unpack("f", struct.pack("f", hz))[0],  # Java's float
        "MultipathIndicator": 2,
        "ConstellationType": CONSTELLATIONS[letter],
    }


def line(fields, version="3"):
    fields = dict(fields)
    hz = fields["CarrierFrequencyHz"]
    if hz and version != "csv":
        fields["CarrierFrequencyHz"] = "" if version == "1.4" else f"{hz / 1e9:.8f}E9"
    names = COLUMNS[version].replace(" ", "").split(",")[1:]
    return ",".join(["Raw"] + [str(fields.get(name, "")) for name in names]) + "\n"


def header(version="3"):
    if version == "csv":
        return COLUMNS[version] + "\n"
    text = f"# \n# Header Description:\n# \n# Version: v{version} Platform: simulated\n# \n"
    return text + f"# {COLUMNS[version]}\n# \n" + OTHER_HEADERS + AGC_HEADER * (version == "3")


def log(rows_by_epoch, version="3"):
    """Return a whole file. GnssLogger's has other kinds of rows between the epochs."""
    text, draw = header(version), random.Random(1)
    for rows in rows_by_epoch:
        if version != "csv":
            text += "Fix,gps,-22.0,-47.9,850.0,0.0,3.2,1704898782000\n"
            text += "NMEA,$GPGGA,145942.00,2200.0,S,04754.0,W,1,09,0.9,850.0,M,0,M,,*4F\n\n"
            length = COLUMNS[version].count(",") - 5  # as many fields as a Raw row
            text += f"Nav,5,257,1,1,3,{','.join(str(draw.randrange(99)) for _ in range(length))}\n"
        text += "".join(line(fields, version) for fields in rows)
    return text
