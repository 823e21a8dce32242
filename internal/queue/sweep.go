package queue

import "runtime"

// Sweep calls start for each item, and returns once every one has called done. It suits a job for
// each of very many queues. So few are under way at once that the pool's workers can do them all,
// where otherwise each would need a goroutine, and growing its stack costs a third of a call's save.
func Sweep[T any](items []T, start func(item T, done func())) {
	running := make(chan struct{}, workersPerCPU*runtime.GOMAXPROCS(0)/2)
	done := func() { <-running }
	for _, item := range items {
		running <- struct{}{}
		start(item, done)
	}
	for range cap(running) {
		running <- struct{}{}
	}
}
