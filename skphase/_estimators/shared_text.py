"""The text that the docstrings of several estimators share, for `fill_docstring`."""

SHARED_TEXT = {
    "likelihood_parameters": """
        structure : str, default="general"
            The zeros and ties of (alpha, T): "general", "cf1", "coxian",
            "generalized_coxian", "hyperexponential", "hypoexponential", "erlang", or
            "hyper_erlang", which chooses its own shapes.
        loc : float, default=0.0
            A known left end of the support, such as a reporting threshold.
        cure : bool, default=False
            Whether a share of the rows never has the event. It needs right-censored rows.
            ``distribution_`` is then a `skphase.distributions.CuredDistribution`, and the
            attributes that describe the law describe its ``susceptible``.
        point_masses : list of float, optional
            Values that each get a probability of their own, such as ``[0]`` for nil claims.
            They may lie below `loc`. A row that is right-censored at one lies above it.
            ``distribution_`` is then a `skphase.distributions.PointMassDistribution`, and the
            attributes that describe the law describe its ``continuous``. Never choose these
            values by a score: fits that differ in them are not comparable.
        tail_weight : float, default=0.0
            Adds this multiple of the log-likelihood of the same rows, left-censored at the 90%
            quantile of the events; with 1,667 events or more, also three times as much at 99%
            (or at the 50 largest). It trades fit in the body for fit in the tail. Try 3.
        n_init : int or "auto", default="auto"
            The number of starts in each stage of the search. "auto" is 32 up to 5
            phases, 64 up to 12, 16 up to 30, and 8 beyond. A time change with a free shape
            has 64 for few phases too, or 96 if it also has a free scale.
        init : distribution or (alpha, T), optional
            The one start, in place of the search. It has `n_phases` phases and keeps its
            zeros, which gives any structure.
        max_iter : int, default=5000
            The most iterations of the final ascent, and of any short run before it.
        tol : float, default=1e-7
            The gain in mean log-likelihood under which the ascent ends: in one EM step,
            or in ten quasi-Newton steps.
        warm_start : bool, default=False
            Start from the last fit, if its size, structure and family still apply.
        solver : {"auto", "em"}, default="auto"
            "auto" searches with EM and BFGS. "em" is the EM algorithm alone, which is
            much slower to reach an optimum.
        compress : "auto" or False, default="auto"
            "auto" works on a compressed sample, and checks the result on the raw data.
            False runs the final ascent on every distinct row.
        column : int or str, optional
            The column to fit, where X is a table with several.
        n_jobs : int, optional
            Workers for the starts. They are used only where the starts fill several
            batches (many phases, or a large `n_init`), and never change the result.
        random_state : int, RandomState or Generator, optional
            Seeds the starts.
        verbose : int, default=0
            If positive, print each stage of the fit, and a line every ten seconds.
    """,
    "likelihood_attributes": """
        alpha_ : ndarray of shape (n_phases,)
            The starting probabilities.
        T_ : ndarray of shape (n_phases, n_phases)
            The sub-intensity matrix. Many pairs (alpha, T) give the same law.
        log_likelihood_ : float
            The total log-likelihood of the fitted law on the raw data, with no tail weight.
        history_ : ndarray of shape (``n_iter_``,)
            The total log-likelihood after each iteration of the final ascent, with the part
            that `tail_weight` adds.
        n_iter_ : int
            The number of those iterations.
        converged_ : bool
            Whether the ascent met `tol`.
        n_parameters_ : int
            The free parameters, as `aic` and `bic` count them.
        tail_index_ : float
            The order from which moments are infinite; inf if all exist.
        cure_fraction_ : float
            With ``cure=True``, the share that never has the event.
        point_masses_ : dict of float to float
            The probability of each of `point_masses`; empty if there are none.
        resolution_ : float
            The smallest positive training value, measured from `loc`.
        kl_divergence_ : float
            After `fit_distribution`, the Kullback-Leibler divergence from the target.
        n_features_in_ : int
            The number of columns of X.
        feature_names_in_ : ndarray of str
            Their names, if X was a data frame.
    """,
    "X": """
        X : array-like of shape (n,) or (n, n_features), data frame or CensoredData
            The values of one variable. Of a table with several, `column` picks one. For
            censored or truncated rows see `skphase.observations`.
    """,
    "y": """
        y : None
            Ignored. Events that are passed here get a warning, since they belong in X.
    """,
    "sample_weight": """
        sample_weight : array-like of shape (n,), optional
            Non-negative weights. An integer weight equals that many repeated rows.
    """,
    "fixed": """
        fixed : dict, optional
            The family's parameters to hold at given values, by name, in the data's units.
    """,
    "posterior_options": """
        warmup : bool, default=False
            Whether to evaluate the discarded sweeps too, as ``Posterior.warmup``.
        n_jobs : int, optional
            Workers for the draws. They pay once `func` takes a millisecond or more.
        verbose : int, default=0
            If positive, print the progress.
    """,
    "em_paper": """
        Asmussen, S., Nerman, O. and Olsson, M. (1996). Fitting phase-type distributions via
        the EM algorithm. *Scandinavian Journal of Statistics* 23, 419-441.
    """,
    "mcmc_paper": """
        Bladt, M., Gonzalez, A. and Lauritzen, S. L. (2001). The estimation of phase-type
        related functionals using Markov chain Monte Carlo methods. Research Report
        R-01-2027, Aalborg University.
    """,
}
