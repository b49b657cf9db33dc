-- Ulrich and Walther (2020), table 3: the mean 30-day variance risk premium and its Sharpe ratio.
-- Run kernel_3d_2016, kernel_1d_2020, spline_2020 and gram_charlier, with closes loaded. The paper
-- has variance_premium.window = "full".
select symbol, method, n, mean, standard_error, sharpe_ratio
from variance_premium_summary
order by symbol, method;
