-- Ulrich and Walther (2020), table 6: the root of the mean smoothness, without the 1% of smiles at
-- each end; lower is smoother. Smiles that fall to a volatility of zero are counted apart, and the
-- rows are split by maturity, since expiries under a week make most of the total. The standard error
-- is by the delta method. Run with --paper uw_2020, with closes loaded.
with smiles as (
    select
        symbol, method, smoothness as squares, is_positive is not false as is_kept,
        unnest(['all', case
            when expiry - date < 7 then 'week'
            when expiry - date < 30 then 'short'
            when expiry - date <= 365 then 'medium'
            else 'long'
        end]) as maturity_bucket
    from smoothness
    join forwards using (date, symbol, tau)
    where squares is not null
),

ranked as (
    select
        *,
        count(*) over peers as size,
        row_number() over (peers order by squares) as rank,
        is_kept and rank > size // 100 and rank <= size - size // 100 as is_used
    from smiles
    window peers as (partition by symbol, method, maturity_bucket, is_kept)
)

select
    symbol, maturity_bucket, method,
    count(*) filter (is_used) as n,
    count(*) filter (not is_kept) as n_zero,
    sqrt(avg(squares) filter (is_used)) as smoothness,
    stddev(squares) filter (is_used) / sqrt(n) / nullif(2 * smoothness, 0) as standard_error
from ranked
group by symbol, maturity_bucket, method
order by symbol, maturity_bucket, method;
