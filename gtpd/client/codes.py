"""What the exchange's codes mean. A code that is not listed is kept as it came."""

TRADING_STATUS = {
    "T": "regular trading",
    "H": "halt",
    "J": "partition suspended",
    "K": "system suspended",
    "P": "regulatory halt",
    "t": "end of trade reporting",
    "a": "opening auction",
    "b": "post-close",
    "c": "closed",
    "d": "closing auction",
    "e": "AESP auction",
    "f": "resume auction",
    "m": "pre-mandatory",
    "n": "mandatory",
    "o": "post-mandatory",
    "q": "EDSP auction",
    "r": "periodic auction",
    "u": "closing price crossing",
    "w": "no active session",
    "x": "end of post-close",
    "1": "inactive",
    "2": "suspended",
}
MITCH_TRADING_STATUS = TRADING_STATUS | {"G": "level 1 only auction"}

SESSION_CHANGE_REASON = {
    0: "scheduled",
    1: "extended",
    2: "shortened",
    3: "market order imbalance",
    4: "price outside range",
    5: "circuit breaker",
    9: "unavailable",
}
INDEX_STATUS = {"N": "normal", "I": "indicative", "H": "held", "C": "closed", "K": "part calculated", "P": "pre-market"}
