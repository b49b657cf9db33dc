-- Every method of the home, the most accurate first, so that its colour is the same however the
-- report is narrowed.
with methods as (
    select method, bool_or(date between $first and $last) as is_present
    from (
        select distinct method, date from surfaces
        union
        select distinct method, date from cv_partials
    )
    group by method
)

select method, is_present
from methods
left join (from ranking where asset_class = 'all' and protocol in ('kfold', 'loo')) using (method)
group by all
order by min(protocol), arg_min(rmse, protocol), method;
