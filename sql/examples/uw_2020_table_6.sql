-- Ulrich and Walther (2020), table 6: the root of the mean smoothness, without the 1% of smiles at
-- each end; lower is smoother. Its standard error is by the delta method. Run
-- kernel_3d_2016, kernel_1d_2020, spline_2020 and gram_charlier, with closes loaded.
with ranked as (
    select
        symbol, method, smoothness as squares,
        row_number() over (partition by symbol, method order by squares) as rank,
        count(*) over (partition by symbol, method) as size
    from smoothness
    where squares is not null
)
select
    symbol, method, count(*) as n,
    sqrt(avg(squares)) as smoothness,
    stddev(squares) / sqrt(n) / nullif(2 * smoothness, 0) as standard_error
from ranked
where rank > size // 100 and rank <= size - size // 100
group by symbol, method
order by symbol, method;
