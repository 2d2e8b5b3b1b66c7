-- wrk script. Arguments: a request template, a file of tab-separated rows, and a seed that is new for each run.
-- In the template <<id>> becomes a fresh UUID, and <<1>>, <<2>>... the columns of the next row.

local parts, slots, rows = {}, {}, {}
local sent, seed = 0, 0

function init(args)
  local template = assert(io.open(args[1], "rb")):read("*a")
  local from = 1
  for start, name, after in template:gmatch("()<<(%w+)>>()") do
    parts[#parts + 1] = template:sub(from, start - 1)
    parts[#parts + 1] = ""
    slots[#slots + 1] = { part = #parts, column = tonumber(name) }
    from = after
  end
  parts[#parts + 1] = template:sub(from)

  for line in io.lines(args[2]) do
    local row = {}
    for cell in line:gmatch("[^\t]+") do row[#row + 1] = cell end
    rows[#rows + 1] = row
  end
  seed = tonumber(args[3])
  math.randomseed(seed)
end

-- Random in front, as real IDs are: ascending keys would flatter an index. The seed and the count make it unique.
local function fresh_id()
  local random = math.random
  return ("%08x-%04x-4000-8%03x-%08x%04x"):format(
    random(0, 0xffffffff), sent % 0x10000, math.floor(sent / 0x10000), seed, random(0, 0xffff))
end

function request()
  local row = #rows > 0 and rows[sent % #rows + 1]
  sent = sent + 1
  for _, slot in ipairs(slots) do
    parts[slot.part] = slot.column and row[slot.column] or fresh_id()
  end
  return table.concat(parts)
end

function done(summary, latency)
  local errors = summary.errors
  print(('{"seconds":%f,"replies":%d,"refused":%d,"broken":%d,"p50_ms":%f,"p99_ms":%f}'):format(
    summary.duration / 1e6, summary.requests, errors.status,
    errors.connect + errors.read + errors.write + errors.timeout,
    latency:percentile(50) / 1e3, latency:percentile(99) / 1e3))
end
