-- Whether the constraint of Benko et al. (2007) keeps the density from being negative, measured
-- from prices: the share of butterflies at an index's quoted strikes that cost less than nothing.
-- Surface.density cannot tell, as it is their constrained estimate. Run with --paper bfhk_2007.
select
    symbol, method,
    sum(n_checks)::bigint as n_butterflies,
    sum(n_violations)::bigint as n_negative,
    n_negative / nullif(n_butterflies, 0) as share
from arbitrage
where kind = 'butterfly' and symbol in (select symbol from underlyings where asset_class = 'index')
group by symbol, method
order by symbol, method;
