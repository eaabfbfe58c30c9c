-- Fills each of Redis's data types past the size at which it changes encoding.
for n = 1, 40000 do
  local text = string.rep(string.char(97 + n % 26), n % 150) .. n
  redis.call("append", "text:" .. n % 9000, text)
  redis.call("hset", "hash:" .. n % 70, n, cjson.encode({n, text}))
  redis.call("rpush", "list:" .. n % 30, text)
  redis.call("sadd", "set:" .. n % 40, n)
  redis.call("zadd", "ranks:" .. n % 20, n % 1000, text)
  redis.call("xadd", "stream", "maxlen", 5000, n .. "-0", "text", text)
  if n % 997 == 0 then redis.call("unlink", "hash:" .. n % 70) end
end
return redis.call("dbsize")
