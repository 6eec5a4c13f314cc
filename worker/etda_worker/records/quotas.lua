-- The limits on the queue, and on what each owner keeps in the file store.
--
-- stored               hash: by owner, the sum of their records' `bytes`
-- unmeasured:<owner>   ids whose files may have changed since their `bytes` were noted
--
-- An owner is counted from the first time that a limit applies, older records included.

local function is_counted(owner)
  return call('HEXISTS', 'stored', owner) == 1
end

local function files_changed(record)
  if not record.parent and is_counted(record.owner) then
    call('SADD', 'unmeasured:' .. record.owner, record.id)
  end
end

local function note_bytes(record, bytes)
  if not is_counted(record.owner) then return end
  call('HINCRBY', 'stored', record.owner, bytes - (record.bytes or 0))
  call('SREM', 'unmeasured:' .. record.owner, record.id)
  update(record, { bytes = bytes })
end

-- The limit that a new record of `args.bytes` would break, by its name in limits.py.
local function refusal(owner, kind)
  if kind ~= 'file' then
    local queued = call('ZCARD', 'list:job:' .. owner .. ':queued')
      + call('ZCARD', 'list:study:' .. owner .. ':queued')
    if queued >= (args.key_queue_length or math.huge) then return { over = 'key_queue_length' } end
    if call('SCARD', 'queued') >= args.queue_length then return { over = 'queue_length' } end
  end
  local stored = call('HGET', 'stored', owner) or '0'
  if args.key_stored_bytes and stored + args.bytes > args.key_stored_bytes then
    return { over = 'key_stored_bytes', stored = stored }
  end
end

function operations.admit()
  return refusal(args.owner, args.kind) or {}
end

function operations.unmeasured()
  local key = 'unmeasured:' .. args.owner
  if call('HSETNX', 'stored', args.owner, 0) == 1 then
    for _, kind in ipairs({ 'job', 'study', 'file' }) do
      for _, id in ipairs(call('ZRANGE', 'list:' .. kind .. ':' .. args.owner, 0, -1)) do
        call('SADD', key, id)
      end
    end
  end
  return { ids = table.concat(call('SRANDMEMBER', key, 10000), ' ') }
end

function operations.measured()
  local record = load(args.id)
  if record then
    note_bytes(record, args.bytes)
    local moved_on = record.status ~= args.status or tonumber(record.token or 0) ~= args.token
    if moved_on then files_changed(record) end
  end
  return {}
end
