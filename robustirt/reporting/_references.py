"""The works that a report may cite."""

# The form in the text, and the entry in the list.
_WORKS = {
    "andersen70": (
        "Andersen, 1970",
        "Andersen, E. B. (1970). Asymptotic properties of conditional maximum-likelihood "
        "estimators. Journal of the Royal Statistical Society, Series B, 32(2), 283–301.",
    ),
    "andersen73": (
        "Andersen, 1973",
        "Andersen, E. B. (1973). A goodness of fit test for the Rasch model. Psychometrika, "
        "38(1), 123–140.",
    ),
    "andrich": (
        "Andrich, 1978",
        "Andrich, D. (1978). A rating formulation for ordered response categories. "
        "Psychometrika, 43(4), 561–573.",
    ),
    "basu": (
        "Basu et al., 1998",
        "Basu, A., Harris, I. R., Hjort, N. L., & Jones, M. C. (1998). Robust and efficient "
        "estimation by minimising a density power divergence. Biometrika, 85(3), 549–559.",
    ),
    "birnbaum": (
        "Birnbaum, 1968",
        "Birnbaum, A. (1968). Some latent trait models and their use in inferring an examinee’s "
        "ability. In F. M. Lord & M. R. Novick, Statistical theories of mental test scores. "
        "Addison-Wesley.",
    ),
    "bock": (
        "Bock & Aitkin, 1981",
        "Bock, R. D., & Aitkin, M. (1981). Marginal maximum likelihood estimation of item "
        "parameters: Application of an EM algorithm. Psychometrika, 46(4), 443–459.",
    ),
    "cai": (
        "Cai & Hansen, 2013",
        "Cai, L., & Hansen, M. (2013). Limited-information goodness-of-fit testing of "
        "hierarchical item factor models. British Journal of Mathematical and Statistical "
        "Psychology, 66(2), 245–276.",
    ),
    "fischer": (
        "Fischer, 1973",
        "Fischer, G. H. (1973). The linear logistic test model as an instrument in educational "
        "research. Acta Psychologica, 37(6), 359–374.",
    ),
    "fujisawa": (
        "Fujisawa & Eguchi, 2008",
        "Fujisawa, H., & Eguchi, S. (2008). Robust parameter estimation with a small bias against "
        "heavy contamination. Journal of Multivariate Analysis, 99(9), 2053–2081.",
    ),
    "hausman": (
        "Hausman, 1978",
        "Hausman, J. A. (1978). Specification tests in econometrics. Econometrica, 46(6), "
        "1251–1271.",
    ),
    "holland": (
        "Holland & Thayer, 1988",
        "Holland, P. W., & Thayer, D. T. (1988). Differential item performance and the "
        "Mantel-Haenszel procedure. In H. Wainer & H. I. Braun (Eds.), Test validity "
        "(pp. 129–145). Erlbaum.",
    ),
    "holm": (
        "Holm, 1979",
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics, 6(2), 65–70.",
    ),
    "hong": (
        "Hong & Cheng, 2019",
        "Hong, M. R., & Cheng, Y. (2019). Robust maximum marginal likelihood (RMML) estimation "
        "for item response theory models. Behavior Research Methods, 51(2), 573–588.",
    ),
    "itaya": (
        "Itaya & Hayashi, 2025",
        "Itaya, Y., & Hayashi, K. (2025). Robust estimation of item parameters via divergence "
        "measures in item response theory. arXiv:2502.10741.",
    ),
    "kang": (
        "Kang & Chen, 2008",
        "Kang, T., & Chen, T. T. (2008). Performance of the generalized S-X² item fit index for "
        "polytomous IRT models. Journal of Educational Measurement, 45(4), 391–406.",
    ),
    "masters": (
        "Masters, 1982",
        "Masters, G. N. (1982). A Rasch model for partial credit scoring. Psychometrika, 47(2), "
        "149–174.",
    ),
    "maydeu": (
        "Maydeu-Olivares & Joe, 2006",
        "Maydeu-Olivares, A., & Joe, H. (2006). Limited information goodness-of-fit testing in "
        "multidimensional contingency tables. Psychometrika, 71(4), 713–732.",
    ),
    "muraki": (
        "Muraki, 1992",
        "Muraki, E. (1992). A generalized partial credit model: Application of an EM algorithm. "
        "Applied Psychological Measurement, 16(2), 159–176.",
    ),
    "orlando": (
        "Orlando & Thissen, 2000",
        "Orlando, M., & Thissen, D. (2000). Likelihood-based item-fit indices for dichotomous "
        "item response theory models. Applied Psychological Measurement, 24(1), 50–64.",
    ),
    "samejima": (
        "Samejima, 1969",
        "Samejima, F. (1969). Estimation of latent ability using a response pattern of graded "
        "scores. Psychometrika Monograph Supplement, 17.",
    ),
    "rasch": (
        "Rasch, 1960",
        "Rasch, G. (1960). Probabilistic models for some intelligence and attainment tests. "
        "Danish Institute for Educational Research.",
    ),
    "sinharay": (
        "Sinharay, 2016",
        "Sinharay, S. (2016). Asymptotically correct standardization of person-fit statistics "
        "beyond dichotomous items. Psychometrika, 81(4), 992–1013.",
    ),
    "snijders": (
        "Snijders, 2001",
        "Snijders, T. A. B. (2001). Asymptotic null distribution of person fit statistics with "
        "estimated person parameter. Psychometrika, 66(3), 331–342.",
    ),
    "warm": (
        "Warm, 1989",
        "Warm, T. A. (1989). Weighted likelihood estimation of ability in item response theory. "
        "Psychometrika, 54(3), 427–450.",
    ),
    "warwick": (
        "Warwick & Jones, 2005",
        "Warwick, J., & Jones, M. C. (2005). Choosing a robustness tuning parameter. Journal of "
        "Statistical Computation and Simulation, 75(7), 581–588.",
    ),
    "wright": (
        "Wright & Masters, 1982",
        "Wright, B. D., & Masters, G. N. (1982). Rating scale analysis. MESA Press.",
    ),
    "yen": (
        "Yen, 1984",
        "Yen, W. M. (1984). Effects of local item dependence on the fit and equating performance "
        "of the three-parameter logistic model. Applied Psychological Measurement, 8(2), 125–145.",
    ),
}


class Citations:
    """Cites works, and lists exactly those that were cited."""

    def __init__(self) -> None:
        self._cited: set[str] = set()

    def __call__(self, *keys: str, before: str = "") -> str:
        self._cited.update(keys)
        return f"({before}{'; '.join(sorted(_WORKS[key][0] for key in keys))})"

    def references(self) -> list[str]:
        return sorted(_WORKS[key][1] for key in self._cited)
