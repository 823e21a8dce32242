// Package trial holds only tests. They simulate whole calls whose faults are known,
// feed them to package quality as the relay would, and count the right verdicts.
//
// The endpoints and networks are plain models of RFC 3550 that share no code with the
// product. This prints the confusion table, for other calls and ten times as many:
//
//	go test ./internal/quality/trial -v -seed 1000 -calls 200
package trial
