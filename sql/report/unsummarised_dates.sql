-- The dates that have quotes but no rows in underlyings. Folder names alone give each file's date.
select distinct date from raw_quotes where date between $first and $last
except
select distinct date from underlyings;
