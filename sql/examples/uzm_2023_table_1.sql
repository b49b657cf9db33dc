-- Ulrich, Zimmer and Merbecks (2023), table 1: the size of the sample. The paper's "strikes per
-- maturity" counts calls and puts apart, as quotes_per_maturity does. It needs no method.
with smiles as (
    select
        asset_class, date, symbol, count(*) as n,
        case when tau < 30 / 365 then 'short' when tau <= 1 then 'medium' else 'long' end
            as maturity,
        count(*) filter (moneyness < 0.95) as n_left,
        count(*) filter (moneyness > 1.05) as n_right
    from clean_quotes
    join underlyings using (date, symbol)
    group by asset_class, date, symbol, tau
)
select
    asset_class,
    coalesce(maturity, 'all') as maturity_bucket,
    count(distinct symbol) as underlyings,
    sum(n)::bigint as quotes,
    count(*) / count(distinct (date, symbol)) as maturities_per_day,
    avg(n) as quotes_per_maturity,
    sum(n_left)::bigint as left_tail,
    sum(n - n_left - n_right)::bigint as at_the_money,
    sum(n_right)::bigint as right_tail
from smiles
group by asset_class, rollup (maturity)
order by asset_class, maturity_bucket;
