-- François et al. (2022), table C1: the mean daily RMSE at 30 to 365 days and -2 to 1 standard
-- deviations by the volatility index. Unlike the paper's, the surfaces are fitted to all quotes,
-- and `pca_rmse` is that of five principal components on the method's grid. Run five_factor and
-- thin_plate, on at least 10 dates.
with errors as (
    select
        date, symbol, method, fitted_iv - iv as error,
        -ln(moneyness) / sqrt(smiles.tau) as m, round(365 * smiles.tau) as days,
        case when m <= -0.1 then 'call' when m <= 0.1 then 'center' else 'put' end as side,
        case when days <= 60 then '0-60' when days <= 180 then '60-180' else '180+' end as term
    from smiles
    join forwards using (date, symbol, expiry, settlement)
    join volatility_index using (date, symbol)
    where days between 30 and 365
        and ln(strike / coalesce(spot, forward)) / (vix / 100 * sqrt(smiles.tau)) between -2 and 1
),

daily as (
    select
        symbol, method, coalesce(side, 'all') as side_bucket, coalesce(term, 'all') as days_bucket,
        count(error) as n, sqrt(avg(error ** 2)) as rmse
    from errors
    group by date, symbol, method, grouping sets ((side), (term), ())
),

components as (
    select symbol, method, min(rmse) as pca_rmse from principal_components group by all
)

select
    symbol, side_bucket, days_bucket, method, sum(n)::bigint as n, avg(rmse) as rmse,
    if(side_bucket = 'all' and days_bucket = 'all', any_value(pca_rmse), null) as pca_rmse
from daily
left join components using (symbol, method)
group by symbol, side_bucket, days_bucket, method
order by all;
