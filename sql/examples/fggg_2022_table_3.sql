-- François et al. (2022), table 3: static arbitrage in index quotes and in each surface. It is
-- split by kind, where the paper splits by moneyness and maturity. Run five_factor.
select
    symbol, method, coalesce(arbitrage.kind, 'all') as kind,
    sum(n_checks)::bigint as n_checks,
    sum(n_violations)::bigint as n_violations,
    sum(n_violations) / nullif(sum(n_checks), 0) as share
from arbitrage
where symbol in (select symbol from underlyings where asset_class = 'index')
group by symbol, method, rollup (arbitrage.kind)
order by all;
