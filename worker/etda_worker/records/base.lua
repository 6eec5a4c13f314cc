-- One script is made of this file, turns.lua, quotas.lua and records.lua, in that order.
-- ARGV holds the name of one of its `operations`, and the arguments as JSON.

local operations = {}
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local args = cjson.decode(ARGV[2])

local function call(command, key, ...)
  return redis.call(command, 'etda:' .. key, ...)
end

local function load(id)
  local flat = call('HGETALL', 'record:' .. id)
  if #flat == 0 then return nil end
  local record = {}
  for i = 1, #flat, 2 do record[flat[i]] = flat[i + 1] end
  return record
end

-- A value of false removes the field.
local function update(record, changes)
  local key = 'record:' .. (record.id or changes.id)
  for field, value in pairs(changes) do
    if value then call('HSET', key, field, value) else call('HDEL', key, field) end
    record[field] = value and tostring(value) or nil
  end
end
