//go:build linux

package main

import "fmt"

// A failure ends a run from any depth, as Fatal ends a test: a run in which
// anything has gone wrong has no figures, so there is nothing to mend.
type failure struct{ error }

func failf(format string, args ...any) { check(fmt.Errorf(format, args...)) }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// attempt returns the failure that ended f, if any.
func attempt(f func()) (err error) {
	defer func() {
		r := recover()
		if failed, ok := r.(failure); ok {
			err = failed.error
		} else if r != nil {
			panic(r)
		}
	}()
	f()
	return nil
}
