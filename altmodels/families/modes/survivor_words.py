"""Labels that may well stand for survivors, though not as surely as the usual words do.

A mode is named for the damage or the part. A survivor's label says that there was no failure, or
what happened to the test. So each word counts only where a mode's name would not have it: "pulled
early" and "end of run" are in doubt, and "wire pulled", "end cap" and "no output" are not.

The patterns are in lower case, without accents, and with single spaces between words.
"""

from __future__ import annotations

import re
from functools import lru_cache

from altmodels.formula.status import WORDS, is_near_miss, plain_word

# Anywhere in a label.
_SURVIVAL = (
    r"\b(cens([ou]r|\b)|zensi|gecens|cenzur|цензур|surviv|survecu|sobreviv|superviv|sopravv|"
    r"ue?berleb|overle[ev]|suspend|suspens[oa]\b|sospes|withdr[ae]w|durchl(au|aeu)f|eot\b|"
    r"un(failed|broken|damaged)|inta[ckt]t|unbeschadigt|исправ)|"
    r"删失|截尾|打ち?切|[未无無](失效|故障|破断)|故障なし|中止|[终終][止了]|结束|正常|取出|중단|종료|정상"
)
# At the start of a label, or after fillers.
_TAKEN_OFF = (
    r"remov(ed|al)|pulled|taken|stopped(?! \w+ing)|halted|terminated|aborted|discontinued|retired|"
    r"cancell?ed|interrupted|truncated|sacrificed|still|ongoing|"
    r"abbruch|abgebrochen|entnommen|entnahme|beendet|gestoppt|ausgebaut|lauft|"
    r"retire[es]*|retrait|arrete[es]*|interrompue?|retirad[oa]s?|detenid[oa]|interrumpid[oa]|"
    r"removid[oa]|interrompid[oa]|rimoss[oa]|ritirat[oa]|interrott[oa]|"
    r"verwijderd|gestopt|afgebroken|avbrut\w+|przerwan\w+|usuni\w+|снят\w*|остановлен\w*"
)
# With fillers alone.
_NO_EVENT = (
    r"stop|end(ed)?|termination|completed?|finished|done|abort|over|lost|missing|dropped|"
    r"good|fine|okay|ok|pass(ed)?|alive|running|working|functional|operational|operating|active|"
    r"healthy|normal|service|progress|tested|nff|ntf|time ?out|timed out|run ?out|time limit|"
    r"(test|versuchs|pruf|prufungs)?(ende|abbruch)|i ?o|gut|bestanden|ordnung|"
    r"fin|arret|termine|cours|bon|conforme|fim|fine|final|terminad[oa]|finalizad[oa]|bueno|"
    r"funciona\w+|fonctionn\w+|funziona\w+|einde|slut|koniec|конец|годен|"
    r"(oven|chamber|fixture|rig|tester|equipment) (fail\w*|fault|error|down)|power outage"
)
_FILLER = (
    r"test\w*|unit|sample|specimen|device|study|trial|run|early|planned|scheduled|reached|manually|"
    r"was|is|at|of|on|in|off|from|the|h|hrs?|hours|cycles|versuch\w*|prufung\w*|des|der|vorzeitig|"
    r"essais?|d|l|de|du|en|ensayo|prueba|ensaio|prova|del|della|la|do|da|van|испытани\w"
)
_NO = (
    r"no|not|non|none|nil|never|without|did ?n[o ]t|kein\w*|nicht|ohne|pas|sans|aucune?|sin|"
    r"ningun\w*|sem|nao|nenhuma?|senza|nessun\w*|geen|niet|ingen|ej|brak|bez|без|нет?"
)
_FAILURE = (
    r"fail|fault|defe[ck]t|damage|broke|break|fracture|trouble|event|ausf[ae]ll|ausgefallen|fehler|"
    r"bruch|defaill|panne|rupture|fall[oa]|falh|averia|guast|rottura|uitval|gefaald|fel|awari|"
    r"uszkodz|отказ"
)
_DOUBTFUL = re.compile(
    rf"{_SURVIVAL}|^(({_FILLER}) )*(({_TAKEN_OFF})\b|({_NO})($| (\w+ )?({_FAILURE}))|"
    rf"({_NO_EVENT})( ({_NO_EVENT}|{_FILLER}))*$)|^(on|off) test$"
)
# Codes that stand outside a series, and the marks that tables put beside a survivor's time.
_CODE = re.compile(r"9{2,}|-\d+|[+>*→]+")
_USUAL = [word for word, failed in WORDS.items() if not failed and len(word) > 6]


@lru_cache(maxsize=1024)
def may_mean_survivor(label: str) -> bool:
    """Whether a label that is read as a failure mode deserves a question.

    >>> [may_mean_survivor(label) for label in ("Fin d'essai", "fin crack", "sruvived")]
    [True, False, True]
    """
    words = " ".join(re.findall(r"[^\W\d_]+", plain_word(label))[:10])
    if _CODE.fullmatch(label) or _DOUBTFUL.search(words):
        return True
    return any(word[0] == words[:1] and is_near_miss(words, word) for word in _USUAL)
