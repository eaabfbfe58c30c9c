#!/usr/bin/ruby --disable-gems
# Groups log lines, and copies the groups through Marshal in a thread.
(2 * Integer(ARGV[0])).times do |round|
  lines = Array.new(6000) { |n| "host#{n * (round + 3) % 211} GET /#{'item/' * (n % 40)}#{n}" }
  groups = lines.map(&:split).group_by(&:first)
  copy = Thread.new { Marshal.load(Marshal.dump(groups)) }.value
  puts copy.sort.sum { |host, rows| host.sum * rows.map(&:last).join(',').upcase.sum }
end
