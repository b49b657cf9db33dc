-- Every method of the home, so that its colour is the same however the report is narrowed.
select method, bool_or(date between $first and $last) as is_present
from surfaces
group by method;
