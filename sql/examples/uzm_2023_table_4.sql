-- Ulrich, Zimmer and Merbecks (2023), table 4: the tails of the leave-one-out errors on stocks.
-- Scope `all` is panel (a) and `interior` panel (b). Run with --paper uzm_2023.
select scope, volume_bucket, maturity_bucket, moneyness_bucket, method, n, q95, max_error, sd
from cv_summary
where protocol = 'loo' and asset_class = 'stock' and sector = 'all'
    and scope in ('all', 'interior')
    and 'all' not in (volume_bucket, maturity_bucket, moneyness_bucket)
order by scope, volume_bucket, maturity_bucket, moneyness_bucket, method;
