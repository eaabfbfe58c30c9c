require "weak_ref"

class Node
  class_property finalized = 0
  getter text : String

  def initialize(number)
    @text = number.to_s * 10
  end

  def finalize
    Node.finalized += 1 if @text.size % 10 == 0
  end
end

results = Channel(Bool).new
8.times do
  spawn do
    kept = Array.new(100) { |i| Node.new(i) }
    weak = Array.new(20000) { |i| Fiber.yield if i % 100 == 0; WeakRef.new(Node.new(i)) }
    GC.collect
    results.send(kept.each_with_index.all? { |node, i| node.text == i.to_s * 10 } &&
                 weak.count(&.value) < 10000)
  end
end
p Array.new(8) { results.receive }, Node.finalized > 80000
