-- The portfolios tested, and those that are an arbitrage.
select
    method, date, kind, sum(n_checks)::bigint as n_checks, sum(n_violations)::bigint as n_violations
from arbitrage
where date between $first and $last and ($every_symbol or symbol in $symbols)
group by all;
