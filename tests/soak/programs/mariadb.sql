create database session@N@;
use session@N@;
create table item (id int primary key, kind int, name varchar(64), details text, index (kind),
                   index (name)) engine = InnoDB;
insert into item
    select seq, (seq * 7919 + @N@) % 503, md5(seq),
           json_object('tag', seq % 7, 'filler', repeat(sha1(seq), seq % 9))
    from seq_1_to_20000;
update item set name = regexp_replace(name, '[a-c]+', 'x') where id % 3 = 0;
start transaction;
delete from item where kind < 100;
rollback;
delete from item where json_value(details, '$.tag') = 3;
alter table item add column twice int default 2, force;
select count(*), sum(a.id) from item a join item b using (kind) where a.name < b.name and kind < 60;
select kind, md5(group_concat(name order by id)) from item group by kind order by 2 limit 20;
checksum table item;
