-- Ulrich, Zimmer and Merbecks (2023), table 2: leave-one-out errors on each index's options.
-- Scope `all` is panel (a) and `interior` panel (b). Run with --paper uzm_2023.
select symbol, scope, maturity_bucket, moneyness_bucket, method, n, n_failed, mae, rmse
from index_errors
where protocol = 'loo' and maturity_bucket != 'all' and moneyness_bucket != 'all'
order by symbol, scope, maturity_bucket, moneyness_bucket, method;
