"""What the text of an annotation says about seizures.

A text is a seizure mark only if every word of it is accounted for. One that speaks of seizures in
any other way is `UNCLEAR`, so that it neither becomes a label nor passes for background.
"""

import difflib
import enum
import functools
import re
import unicodedata
from dataclasses import dataclass, replace


class Role(enum.Enum):
    """Where the cells of a row disagree, the earlier role decides."""

    START = enum.auto()
    END = enum.auto()
    SEIZURE = enum.auto()
    BACKGROUND = enum.auto()  # Says that this is no seizure.
    UNCLEAR = enum.auto()
    DETECTION = enum.auto()  # An automatic detector's opinion.
    OTHER = enum.auto()  # A known kind of event, such as a sleep stage.
    UNKNOWN = enum.auto()


SEIZURE_ROLES = (Role.START, Role.END, Role.SEIZURE)


@dataclass(frozen=True)
class Meaning:
    """What one text says.

    Attributes:
        is_clinical: It times the clinical signs, which lead or lag the EEG.
        is_bare: It says "onset" or "offset", but not of what.
        names_edge: It holds a word for a start or an end, understood or not.
        is_sign: It names what may go with a seizure, such as an aura or tonic posturing.
        number: The seizure's, as in "sz #2 onset"; "" if it has none.
        signature: The initials or name of whoever wrote it.
        channel: The channel that MNE appends as `@@T3`.
    """

    role: Role
    is_clinical: bool = False
    is_bare: bool = False
    names_edge: bool = False
    is_sign: bool = False
    number: str = ""
    signature: str = ""
    channel: str = ""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SEIZURE = _words(
    "seizure seizures sz szs seiz ictal ictus epilepticus ncse gtc gtcs fbtc fbtcs "
    "fnsz gnsz spsz cpsz absz tnsz cnsz tcsz atsz mysz esz ecsz"
)
_START = _words("start starts started starting onset onsets ons begin begins began beginning on")
_END = _words(
    "end ends ended ending offset offsets stop stops stopped over off finish finished finishes "
    "ceased ceases resolved resolves terminated terminates termination cessation"
)
# These name a seizure wherever they stand alone; the broad ones only in a table of seizures.
_TYPES = _words(
    "absence tonic clonic myoclonic atonic spasm spasms subclinical electrographic electroclinical "
    "hypermotor hyperkinetic fias epileptic"
)
_BROAD_TYPES = _words("focal generalized generalised partial clinical fas cps sps ias wias")
_DESCRIPTIONS = _words(
    "eeg ecog seeg electrical electric status event type of the a to with and no nr "
    "number definite confirmed typical atypical habitual brief simple complex secondary "
    "secondarily aware impaired awareness motor nonmotor convulsive nonconvulsive neonatal left "
    "right bilateral temporal frontal parietal occipital central hemisphere lobe mesial "
    "activity pattern episode period mark marker time reviewed verified generalization "
    "generalisation"
)
_KNOWN = _SEIZURE | _START | _END | _TYPES | _BROAD_TYPES | _DESCRIPTIONS
_DOUBTS = _words(
    "possible possibly poss probable probably prob likely unlikely maybe questionable query "
    "suspected suspect suspicious susp uncertain unclear unsure doubtful equivocal like not non "
    "nil neg false fp rejected deleted del removed ignore test risk free vs or if pre post "
    "before after prior zone soz button btn pb push alarm log med meds medication hx rx "
    "artifact artefact art prediction warning none absent mimic candidate nes unconfirmed unknown "
    "missed"
)
# Other words than these make "fit" or "status" something else.
_SLANG = _words("cps sps tcs fas ese ueo eec fit fits status spell spells")
_SIGNS = re.compile(
    r"\b(a?tonic|(myo)?clonic|spasms?|absences?(?! of)|hypermotor|automatisms?|auras?|epileptic"
    r"|(typical|habitual) (event|episode|attack))\b"
)
_DETECTOR = re.compile(r"\b(detect\w*|auto|automatic|automated|algorithm|persyst|probability)\b")
_DENIAL = (
    r"(no|non|not|not a|not an|without) ?((eeg|electrographic) )?(seizures?|szs?|seiz|ictal)"
    r"|(psychogenic|pseudo|non ?epileptic)( non ?epileptic)?( ?seizures?)?|pnes|nesz"
)
_NO_SEIZURE = re.compile(
    rf"\b({_DENIAL}|(seizure|sz) ?free|(inter|pre|post|peri) ?ictal|(pre|post) ?(seizure|sz)"
    r"|bckg|bkg|background|baseline|normal|art[ie]facts?|artf)\b"
)
_OTHER = _words(
    "spike spikes sharp sharps ied ieds spsw gped pled gpd lpd slowing spindle spindles hfo sleep "
    "asleep wake awake drowsy arousal rem nrem n1 n2 n3 eyes eye blink blinks eyem musc muscle "
    "chew chewing shiv elpp electrode pop movement noise emg ecg ekg eog photic hyperventilation "
    "hv impedance impd calibration stimulation"
)
_OTHER_DETAILS = _words("open closed stage eeg activity period segment line discharge discharges")
_SEIZURE_LIKE = re.compile(
    r"seiz|siez|sezur|seisur|ictal|convuls|electrographic|tonic ?clonic|[gp]\w+ mal\b|anfall"
    r"|aanval|\bcris(e|es|i|is)\b|napad|nobet|kohtaus|приступ|судорог|发作|發作|発作|발작"
    r"|anfald|krampf|zachvat|\broham|\bcriz[ae]|kejang|κριση|تشنج|פרכוס|癫痫|癲癇|けいれん|痙攣|경련"
    r"|\b(eeg|clinical|definite) (onset|offset)|\b(szrs?|(eeg|gtc|clin|sub|subclin|[lr])szs?)\b"
)
# BrainVision's marker type, as MNE prefixes it, and MNE's own prefix for time to reject.
_PREFIX = re.compile(r"^((comment|stimulus|response|marker|event|note)\s*/|bad[_ ])", re.IGNORECASE)
_SZCORE_CODE = re.compile(r"sz[_-]\w+")
_NAME = re.compile(
    r"\b(?:(?:(?:marked|reviewed) )?by|per|dr|prof)\b\.? ?([^\W\d][\w. ]*)\W*$", re.I
)
_INITIALS = re.compile(
    r"(?:[-\u2013\u2014(\[/,;:_~]\s*((?:[^\W\d_]\.?){1,3})|\s((?:[A-Z]\.?){1,3}|[a-z]{2}))[\s)\]]*$"
)
_SURNAME = re.compile(r"[-\u2013\u2014(\[/,;:]\s*((?:[A-Z]\. ?){1,2}[^\W\d_]{2,})[\s)\]]*$")
_STAMP = re.compile(r"\b\d+([-/.])\d\d?\1\d+\b|\b\d\d?:\d\d(:\d\d(\.\d+)?)?\b")
_LEADING_INITIALS = re.compile(r"^[(\[]?((?:[A-Z]\.?){2,3})\s*[-:)\]]\s")
_REMARK = re.compile(r"\s[-\u2013\u2014]|[:;,(\[]")
_CONTACT = re.compile(r"[a-z]{1,4}\d+|\d+(st|nd|rd|th)?|[fcpo]z")


def split_channel(text: str) -> tuple[str, str]:
    """The text without what exporters add to it, and the channel that they name."""
    plain, _, channel = text.partition("@@")
    return _PREFIX.sub("", plain.strip()).strip(), channel.strip()


@functools.lru_cache(maxsize=4096)
def interpret(text: str, of_seizures: bool = False) -> Meaning:
    """The meaning of an annotation's text, or of the cell that gives a row's kind.

    Args:
        of_seizures: The text comes from a list of seizures, where "focal" or "onset" needs no
            other word.
    """
    plain, channel = split_channel(text)
    words = _split(plain)
    phrase = " ".join(words)
    names_edge = not (_START | _END).isdisjoint(words)
    rest, denials = _NO_SEIZURE.subn(" ", phrase)
    is_seizure_like = bool(_SEIZURE_LIKE.search(rest)) or any(map(_means_seizure, rest.split()))
    is_doubtful = bool(re.search(r"\?|= ?0$", plain)) or not _DOUBTS.isdisjoint(words)

    if denials:
        head = _REMARK.split(plain)[0]
        if head != plain and not is_doubtful and interpret(head).role is Role.END:
            return replace(interpret(head), channel=channel)  # "Seizure end, postictal slowing"
        # "artifact?" denies nothing for sure, and "no seizure end" only the end.
        is_sure = "?" not in plain and not (names_edge and phrase.startswith(("no ", "not ")))
        speaks_of_seizures = is_seizure_like or (not is_sure and _SEIZURE_LIKE.search(phrase))
        role = Role.BACKGROUND if is_sure and not _in_passing(plain, phrase, rest) else Role.UNKNOWN
        return Meaning(Role.UNCLEAR if speaks_of_seizures else role, names_edge=names_edge)
    if is_seizure_like and _DETECTOR.search(phrase):
        return Meaning(Role.DETECTION)
    if not is_doubtful and (mark := _as_mark(plain, channel, of_seizures)):
        return mark
    known = set(words) - _DOUBTS
    hints = known & (_TYPES | _SLANG | {"onset", "offset"})
    if is_seizure_like or (hints and known <= _KNOWN | _SLANG | {"clin"}):
        return Meaning(Role.UNCLEAR, names_edge=names_edge)
    if _SIGNS.search(phrase) and not known & _OTHER:
        return Meaning(Role.UNCLEAR, is_sign=True)
    is_other = known & _OTHER and all(w in _OTHER | _OTHER_DETAILS | _START | _END for w in words)
    return Meaning(Role.OTHER if is_other else Role.UNKNOWN)


def as_detection(text: str) -> Meaning:
    """In a detector's own output, "seizure detected" is a seizure."""
    return interpret(_DETECTOR.sub("", " ".join(_split(text))))


def denies_seizure(text: str) -> bool:
    """Whether a remark says that its row is no seizure, which "normal" or "postictal" do not."""
    phrase = " ".join(_split(text))
    verdict = (
        r"(\w+ )?(art[ie]fa[ck]t\w*|blink)|bckg|interictal|spike|ied"
        r"|rejected|deleted|excluded|false (positive|alarm|detection)"
    )
    return bool(re.match(rf"({_DENIAL})\b|({verdict})$", phrase))


def _means_seizure(word: str) -> bool:
    """Also with a slip of the keyboard."""
    may_be_slip = word[0] == "s" and 6 <= len(word) <= 9 and "z" in word
    is_slip = may_be_slip and difflib.SequenceMatcher(None, word, "seizure").ratio() > 0.75
    return is_slip or word in _SEIZURE


def _in_passing(plain: str, phrase: str, rest: str) -> bool:
    """Whether "artifact" or "background" is only part of a description, perhaps of a seizure."""
    if re.search(rf"\b({_DENIAL}|free)\b|^art[ie]fact", phrase):
        return False
    expected = _OTHER | _OTHER_DETAILS | _START | _END
    others = [word for word in rest.split() if word not in expected and not word.isdecimal()]
    return len(others) > (0 if re.search("[,;]", plain) else 1)


def _as_mark(plain: str, channel: str, of_seizures: bool) -> Meaning | None:
    signature, plain = "", _STAMP.sub("", plain).strip()
    signatures = (_NAME, _SURNAME, _INITIALS, _LEADING_INITIALS)
    if signed := next(filter(None, (pattern.search(plain) for pattern in signatures)), None):
        name = signed[signed.lastindex or 0]
        if _KNOWN.isdisjoint(word for word in _split(name.replace(".", "")) if word != "a"):
            plain = plain[: signed.start()] + plain[signed.end() :]
            signature = re.sub(r"\W", "", name).casefold()
    words = _split(plain)
    if not _is_known(words) and not _SZCORE_CODE.fullmatch(plain.lower()):
        # A start or an end must still find its partner, so a remark after it does no harm.
        words = _split(_REMARK.split(plain)[0])
        if not _is_known(words) or (_START | _END).isdisjoint(words):
            return None
    found = set(words)
    # "No" stands for "number" only before one, and "on" and "off" mean an edge only at the end.
    phrase = " ".join(words)
    if re.search(r"\bno\b(?! \d)", phrase):
        return None
    if not re.search(r"\b(on|off|over)( \d+)?$", phrase):
        found -= {"on", "off", "over"}
    if found & _START and found & _END:
        return None
    # "Focal onset seizure" is a type of seizure.
    is_type = re.search(r"\b(focal|generali[sz]ed) onset .*(seizure|sz)", phrase)
    role = Role.END if found & _END else Role.START if found & _START else Role.SEIZURE
    role = Role.SEIZURE if is_type and role is Role.START else role

    is_bare = False
    if not found & _SEIZURE:
        has_edge_word = bool(found & {"onset", "offset"})
        if role is Role.SEIZURE:
            is_mark = of_seizures and bool(found & (_TYPES | _BROAD_TYPES))
        elif found & _TYPES or (has_edge_word and found & {"eeg", "clinical"}):
            is_mark = True
        else:
            is_mark, is_bare = has_edge_word or (of_seizures and len(words) == 1), not of_seizures
        if not is_mark:
            return None
    return Meaning(
        role,
        is_clinical="clinical" in found and not found & {"eeg", "electrographic"},
        is_bare=is_bare,
        names_edge=role is not Role.SEIZURE,
        number=next((str(int(word)) for word in words if word.isdecimal()), ""),
        signature=signature,
        channel=channel,
    )


def _is_known(words: list[str]) -> bool:
    # Some sites start every mark with one letter, to sort them.
    return all(word in _KNOWN or len(word) == 1 or _CONTACT.fullmatch(word) for word in words)


def _split(text: str) -> list[str]:
    """In lower case and without accents. `SeizureOnset`, `SZEND` and `sz2` are two words each."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    text = unicodedata.normalize("NFKD", text.casefold())
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    text = re.sub(r"(seizure|(?<![a-z])sz)(?=\d|start|on|begin|end|off|stop)", r"\1 ", text)
    text = re.sub(r"(start|onset|end|offset|stop)(?=\d)", r"\1 ", text)
    return re.findall(
        r"[^\W_]+", re.sub(r"\b(non|sub|electro)[- _](?=motor|conv|clin)", r"\1", text)
    )
