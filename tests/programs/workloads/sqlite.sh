#!/bin/sh
# Fills, indexes, joins and thins out a table of messages.
exec sqlite3 :memory: <<SQL
CREATE TABLE message(id INTEGER PRIMARY KEY, parent, author, body);
INSERT INTO message
    SELECT value, value / 3, 'user' || (value * 7919 % 503), printf('%.*c', value % 300, 'm')
    FROM generate_series(1, $1 * 8000);
CREATE INDEX by_author ON message(author, body);
UPDATE message SET body = replace(body, 'mm', author) WHERE id % 5 = 0;
DELETE FROM message WHERE id % 7 = 0;
SELECT reply.author, count(DISTINCT asked.author), length(json_group_array(upper(asked.body)))
    FROM message reply JOIN message asked ON asked.id = reply.parent
    GROUP BY 1 ORDER BY 3 DESC, 1 LIMIT 20;
PRAGMA integrity_check;
SQL
