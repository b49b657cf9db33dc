-- Ulrich and Walther (2020), table 3: the mean 30-day variance risk premium and its Sharpe ratio.
-- Run with --paper uw_2020, with closes loaded.
select symbol, method, n, n_impossible, mean, standard_error, sharpe_ratio
from variance_premium_summary
order by symbol, method;
