"""Findings in words."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

_MOST_NAMED = 5
_FEWEST_SECONDS = 0.2  # A shorter clip does not show whether it is speech, and passes nearly as it is.
_REPAIRS = {"clipping": "clipping", "gap": "drop-outs", "click": "clicks"}


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def times(stretches: list[dict[str, Any]]) -> str:
    """To the second. Stretches that then touch are named as one."""
    spans = list[list[int]]()
    for start, end in ((round(x["start"]), round(x["end"])) for x in stretches):
        spans.append([spans.pop()[0] if spans and start <= spans[-1][1] else start, end])
    named = ", ".join("-".join(dict.fromkeys(map(clock, span))) for span in spans[:_MOST_NAMED])
    return named + (f" and {more} more" if (more := len(spans[_MOST_NAMED:])) else "")


def concern(findings: Mapping[str, Any]) -> str:
    """What a user should check by ear, if anything."""
    if findings.get("seconds", 0) < _FEWEST_SECONDS:
        return ""
    if not findings["speech_share"]:
        return f"no speech was found, {'only music, which was kept' if findings['music'] else 'so little is left'}"
    return f"removed sound about as loud as the speech at {times(findings['removed'])}" if findings["removed"] else ""


def summary(findings: Mapping[str, Any]) -> str:
    """One short line of what a recording held, and what was done to it."""
    seconds, snr_db = findings["seconds"], findings["snr_db"]
    parts = [f"{seconds:.1f} s" if seconds < 60 else clock(seconds)]
    parts[0] += f", {findings['speech_share']:.0%} speech, SNR {snr_db:.0f} dB" if snr_db is not None else ", no speech"
    if gone := ["hum"] * bool(findings["hum_hz"]) + ["reverberation"] * findings["reverberation"]:
        parts.append(f"removed {' and '.join(gone)}")
    if kinds := Counter(_REPAIRS[stretch["kind"]] for stretch in findings["repaired"]):
        parts.append(f"repaired {', '.join(kinds)}")
    if findings["music"]:
        parts.append(f"kept {sum(x['end'] - x['start'] for x in findings['music']):.0f} s of music")
    if findings.get("loudness") is not None:
        parts.append(f"{findings['loudness']:.1f} LUFS")
    return "; ".join(parts)


def facts(findings: Mapping[str, Any]) -> dict[str, str]:
    """Each finding under its heading, for a page."""
    snr_db, hum_hz = findings["snr_db"], findings["hum_hz"]
    rows = {
        "Speech": f"{findings['speech_share']:.0%} of {clock(findings['seconds'])}",
        "Input SNR": "" if snr_db is None else f"about {snr_db:.0f} dB",
        "Reverberation": "filtered" * findings["reverberation"],
        "Hum": ", ".join(f"{hertz:.0f}" for hertz in hum_hz[:_MOST_NAMED]) + " Hz" * bool(hum_hz),
        **{
            f"Repaired {name}": times([x for x in findings["repaired"] if x["kind"] == kind])
            for kind, name in _REPAIRS.items()
        },
        "Music kept": times(findings["music"]),
        "Loud sound removed": times(findings["removed"]),
        "Loudness": "" if findings.get("loudness") is None else f"{findings['loudness']:.1f} LUFS",
    }
    rows["Hum"] += f", and {more} higher tones" if (more := len(hum_hz[_MOST_NAMED:])) else ""
    return {name: text for name, text in rows.items() if text}
