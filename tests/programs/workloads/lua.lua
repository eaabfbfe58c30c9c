#!/usr/bin/lua5.4
-- Differentiates expression trees, and prints them through coroutines.
local function derive(e)
  if type(e) ~= "table" then return e == "x" and 1 or 0 end
  if e.op == "+" then return {op = "+", derive(e[1]), derive(e[2])} end
  return {op = "+", {op = "*", derive(e[1]), e[2]}, {op = "*", e[1], derive(e[2])}}
end

local function show(e)
  if type(e) ~= "table" then return tostring(e) end
  return "(" .. show(e[1]) .. e.op .. show(e[2]) .. ")"
end

for round = 1, 8 * tonumber(arg[1]) do
  local derivatives = coroutine.wrap(function()
    local e = "x"
    for n = 1, 4 do e = {op = "*", e, {op = "+", "x", n * round}} end
    for _ = 1, 5 do
      e = derive(e)
      coroutine.yield(show(e))
    end
  end)
  for text in derivatives do io.write(#text, " ", text:sub(-24), "\n") end
end
