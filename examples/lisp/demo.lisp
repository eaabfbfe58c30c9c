; Makes far more garbage than it could hold, and prints what is left of it.
(define repeat (lambda (n body) (if (< 0 n) ((lambda () (body n) (repeat (+ n -1) body))) ())))
(define second (lambda (list) (car (cdr list))))

; A closure with state, which has to outlive every collection.
(define make-counter (lambda (count) (lambda () (set! count (+ count 1)))))
(define tick (make-counter 0))

; Cycles, which counting references would never free: a ring, and a closure that holds itself.
(define make-ring (lambda (last) (set-cdr! last (cons 1 (cons 2 last)))))
(define make-knot (lambda (self) (set! self (lambda () self))))
(define ring (make-ring (cons 3 ())))
(repeat 100000 (lambda (n) (make-ring (cons n ())) (make-knot ()) (tick)))
(print 'closures: (tick) 'ticks)
(print 'cycles: 'ring-is-whole (eq? ring (cdr (cdr (cdr ring)))))

; The symbol table is weak: a symbol stays the same while it is in use, and goes afterwards.
(define kept (numbered-symbol 7))
(repeat 100000 numbered-symbol)
(print 'symbols: 'still-the-same (eq? kept 's7) 'under-1000-left (< (car (collect)) 1000))

; Nothing closes these files but the collector.
(define port (open this-file))
(repeat 3000 (lambda (n) (read (open this-file))))
(collect)
(print 'files: 'under-20-open (< (open-files) 20) 'still-readable (car (read port)))

; Two ports share a counted file, which is closed as soon as both are.
(define other (share port))
(define open-before (open-files))
(close port)
(print 'counts: 'still-readable (car (read other)))
(close other)
(print 'counts: 'closed-at-once (< (open-files) open-before))

(print 'memory: 'under-1000-KiB (< (second (collect)) 1000))

; This list is built among garbage, and then moved together.
(define sum (lambda (list total) (if list (sum (cdr list) (+ total (car list))) total)))
(define numbers ())
(repeat 20000 (lambda (n) (set! numbers (cons n numbers))))
(print 'compaction: 'over-500-KiB-moved (< 500 (second (cdr (collect)))) 'sum (sum numbers 0))
