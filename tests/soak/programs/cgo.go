// Goroutines hold the only pointers to C blocks, on their small stacks and in Go's heap, and leak.
package main

/*
#include <stdlib.h>
#include <string.h>
*/
import "C"

import (
	"fmt"
	"hash/crc32"
	"runtime"
	"sync"
	"unsafe"
)

const blockSize = 600

func newBlock(fill int) unsafe.Pointer {
	return C.memset(C.malloc(blockSize), C.int(fill), blockSize)
}

func addBlock(sum uint32, block unsafe.Pointer) uint32 {
	return crc32.Update(sum, crc32.IEEETable, C.GoBytes(block, blockSize))
}

// The recursion makes Go move the stack, with the pointers on it.
func descend(depth int, sum uint32) uint32 {
	block := newBlock(depth)
	if depth > 0 {
		sum = descend(depth-1, sum)
	}
	return addBlock(sum, block)
}

func work(id int) (sum uint32) {
	if id%4 == 0 {
		runtime.LockOSThread() // so the thread ends with the goroutine
	}
	queue := make(chan unsafe.Pointer, 200)
	go func() {
		for n := 0; n < 4000; n++ {
			queue <- newBlock(id + n)
		}
		close(queue)
	}()
	for block := range queue {
		if sum = addBlock(sum, block); sum%2 == 0 {
			C.free(block)
		}
	}
	runtime.GC()
	return descend(1000, sum)
}

func main() {
	for round := 0; round < 8; round++ {
		var sums [16]uint32
		var group sync.WaitGroup
		for n := range sums {
			group.Add(1)
			go func(n int) {
				defer group.Done()
				sums[n] = work(round*len(sums) + n)
			}(n)
		}
		group.Wait()
		fmt.Println(sums)
	}
	C.exit(0) // Go's own exit bypasses libc, so cgc would write no statistics
}
