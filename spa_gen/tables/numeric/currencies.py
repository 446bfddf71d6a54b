"""The signs and abbreviations of currencies. None may scale an amount, as k does."""

import unicodedata

_ISO_4217 = """
AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD
CAD CDF CHF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD
GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD
KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK
NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD
SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XOF
XPF YER ZAR ZMW ZWG
"""
_LOCAL_NAMES = {
    "$": "$ usd us$ $us a$ au$ aud c$ ca$ can$ cad nz$ nzd hk$ hkd s$ sg$ sgd nt$ mx$ mxn dollars",
    "€": "€ eur euro euros",
    "£": "£ gbp",
    "¥": "¥ jpy cny rmb jp¥ cn¥ 円 元",
    "₹": "₹ inr rs",
    "₩": "₩ krw 원",
    "₽": "₽ rub руб р",
    "₴": "₴ uah грн",
    "₺": "₺ try tl",
    "CHF": "fr sfr",
    "kr": "kr sek nok dkk isk dkr nkr skr",
    "PLN": "zł zl",
    "CZK": "kč",
    "HUF": "ft",
    "RON": "lei",
    "BGN": "лв",
    "RSD": "din дин",
    "HRK": "kn",
    "BRL": "r$",
    "ZAR": "r",
    "MYR": "rm",
    "IDR": "rp",
    "KES": "ksh",
    "PEN": "s/",
}
_CURRENCIES = {code.casefold(): code for code in _ISO_4217.split()} | {
    name: currency for currency, names in _LOCAL_NAMES.items() for name in names.split()
}


def currency_of(word: str) -> str:
    """One name for all that may mean the same currency, or nothing if the word is none."""
    is_sign = len(word) == 1 and unicodedata.category(word) == "Sc" and word != "¢"
    return _CURRENCIES.get(word.casefold().removesuffix("."), word if is_sign else "")
