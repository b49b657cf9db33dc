-- Ulrich, Zimmer and Merbecks (2023), table 2: leave-one-out errors on index options.
-- Scope `all` is panel (a) and `interior` panel (b).
-- Run kernel_1d, kernel_3d, spline and spline_min5 (the paper's Spline*).
select scope, maturity_bucket, moneyness_bucket, method, n, n_failed, mae, rmse
from cv_summary
where protocol = 'loo' and asset_class = 'index' and volume_bucket = 'all' and sector = 'all'
    and maturity_bucket != 'all' and moneyness_bucket != 'all'
order by scope, maturity_bucket, moneyness_bucket, method;
