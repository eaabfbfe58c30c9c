-- One session. :n tells the sessions apart.
create schema :"n";
set search_path = :"n";
create table item as
    select id, (id * 7919 + :n) % 503 as kind, md5(id::text) as name,
           jsonb_build_object('tags', jsonb_build_array(id % 7, id % 11)) as details
    from generate_series(1, 20000) id;
alter table item add primary key (id);
create index on item using gin (details);
create index on item (name collate "en-US-x-icu");
analyze item;

create function rename(step int) returns int language plpgsql as $$
declare refused int := 0;
begin
    for i in 1..300 loop
        begin
            update item set name = regexp_replace(name, '[a-c]+', 'x', 'g'), id = id + i % 2
                where id = i * step;
        exception when unique_violation then
            refused := refused + 1;
        end;
    end loop;
    return refused;
end $$;
select rename(:n + 2);
delete from item where details @> '{"tags": [3]}';
vacuum item;

set parallel_setup_cost = 0;
set parallel_tuple_cost = 0;
set min_parallel_table_scan_size = 0;
select count(*), sum(a.id) from item a join item b using (kind) where a.name < b.name;
select md5(xmlagg(xmlelement(name item, name) order by id)::text) from item;
select md5(string_agg(to_tsvector('english', name || ' items')::text, '' order by id)) from item;
