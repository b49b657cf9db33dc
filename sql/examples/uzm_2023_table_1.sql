-- Ulrich, Zimmer and Merbecks (2023), table 1: the size of the sample, for each index and for the
-- stocks together. The paper's "strikes per maturity" counts calls and puts apart, as
-- quotes_per_maturity does. It needs no method.
with smiles as (
    select
        asset_class, date, symbol as underlying, count(*) as n,
        case when asset_class = 'index' then symbol else 'stocks' end as panel,
        case when expiry - date < 30 then 'short' when expiry - date <= 365 then 'medium' else 'long'
            end as maturity,
        count(*) filter (moneyness < 0.95) as n_left,
        count(*) filter (moneyness > 1.05) as n_right
    from clean_quotes
    join underlyings using (date, symbol)
    group by asset_class, date, symbol, expiry, settlement
)
select
    asset_class,
    panel as symbol,
    coalesce(maturity, 'all') as maturity_bucket,
    count(distinct underlying) as underlyings,
    sum(n)::bigint as quotes,
    count(*) / count(distinct (date, underlying)) as maturities_per_day,
    avg(n) as quotes_per_maturity,
    sum(n_left)::bigint as left_tail,
    sum(n - n_left - n_right)::bigint as at_the_money,
    sum(n_right)::bigint as right_tail
from smiles
group by asset_class, panel, rollup (maturity)
order by asset_class, symbol, maturity_bucket;
