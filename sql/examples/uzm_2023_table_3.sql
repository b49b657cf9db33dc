-- Ulrich, Zimmer and Merbecks (2023), table 3: leave-one-out errors on stock options.
-- Scope `all` is panel (a) and `interior` panel (b). Run with --paper uzm_2023.
select scope, volume_bucket, maturity_bucket, moneyness_bucket, method, n, n_failed, mae, rmse
from cv_summary
where protocol = 'loo' and asset_class = 'stock' and sector = 'all'
    and scope in ('all', 'interior')
    and 'all' not in (volume_bucket, maturity_bucket, moneyness_bucket)
order by scope, volume_bucket, maturity_bucket, moneyness_bucket, method;
