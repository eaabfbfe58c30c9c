(defvar *finalized* (list 0))

(defun work (seed)
  (let ((table (make-hash-table :test 'eq :weakness :key))
        (kept (loop for i below 200 collect (list seed i))))
    (dolist (key kept) (setf (gethash key table) (format nil "~a" key)))
    (let ((pointers (loop for i below 20000
                          for garbage = (make-array 20 :initial-element (* 1.5d0 i))
                          do (setf (gethash garbage table) (expt 3 (mod i 200)))
                             (ext:set-finalizer garbage
                                                (lambda (dead)
                                                  (assert (= (aref dead 0) (aref dead 19)))
                                                  (mp:atomic-incf (car *finalized*))))
                          collect (ext:make-weak-pointer garbage))))
      (ext:gc t)
      (list (every (lambda (key) (equal (gethash key table) (format nil "~a" key))) kept)
            (< (count-if #'ext:weak-pointer-value pointers) 10000)))))

(print (mapcar #'mp:process-join
               (loop for seed below 3 collect (mp:process-run-function "worker" #'work seed))))
(ext:gc t)
(print (> (car *finalized*) 30000))
(ext:quit 0)
