-- François et al. (2022), table 3: static arbitrage in each index's quotes and surfaces, by days to
-- expiry and by M = ln(F/K)/sqrt(tau): `call` up to 0, `near_put` up to 0.3, then `far_put`. A
-- butterfly and a calendar at one option are two checks. Run with --paper fggg_2022.
select
    symbol,
    coalesce(buckets.days_bucket, 'all') as days_bucket,
    coalesce(buckets.side_bucket, 'all') as side_bucket,
    method,
    sum(n_checks)::bigint as n_checks,
    sum(n_violations)::bigint as n_violations,
    sum(n_violations) / sum(n_checks) as share
from arbitrage_buckets as buckets
where symbol in (select symbol from underlyings where asset_class = 'index')
group by symbol, method, grouping sets ((buckets.days_bucket, buckets.side_bucket), ())
order by all;
