package forward

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
)

// An entrance is an interface that has a media address, or on which media has arrived.
type entrance struct {
	name string // empty until it has been looked at
	// obstacle says why the program does not run there.
	obstacle string
}

// entrances are where the program should run. There is at most one for each of the host's interfaces.
type entrances struct {
	// stale asks for the attachments to be brought up to date.
	stale chan struct{}

	mu      sync.Mutex
	byIndex map[int]entrance
}

// add notes an interface, and reports whether it is new.
func (e *entrances) add(index int) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	_, known := e.byIndex[index]
	if !known {
		e.byIndex[index] = entrance{}
	}
	return !known
}

// set forgets an entrance that has no name.
func (e *entrances) set(index int, state entrance) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.byIndex[index] = state
	if state.name == "" {
		delete(e.byIndex, index)
	}
}

func (e *entrances) get(index int) entrance {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.byIndex[index]
}

func (e *entrances) all() map[int]entrance {
	e.mu.Lock()
	defer e.mu.Unlock()
	return maps.Clone(e.byIndex)
}

// attached names the interfaces that run the program.
func (e *entrances) attached() (names []string) {
	for _, state := range e.all() {
		if state.name != "" && state.obstacle == "" {
			names = append(names, state.name)
		}
	}
	slices.Sort(names)
	return names
}

// refresh does not wait: attaching takes milliseconds, and the sockets carry the media meanwhile.
func (e *entrances) refresh() {
	select {
	case e.stale <- struct{}{}:
	default:
	}
}

// attachAtStart also goes where the process before had found media to arrive.
func (k *kernelForwarder) attachAtStart() error {
	for _, index := range fastpath.PinnedInterfaces(k.pinFolder) {
		k.entrances.add(index)
	}
	_, err := k.attachAll()
	return err
}

// followInterfaces keeps the program attached as interfaces and addresses come and go.
func (k *kernelForwarder) followInterfaces(stop <-chan struct{}) {
	for {
		select {
		case <-stop:
			return
		case <-k.entrances.stale:
		}
		added, _ := k.attachAll() // a failure is told with the flows that it holds up
		for _, name := range added {
			k.log.Info("the kernel forwarder has attached to an interface", "interface", name)
		}
		if len(added) > 0 {
			k.pin()
		}
	}
}

// attachAll attaches to each entrance that can run the program, and names those that did not run it before.
func (k *kernelForwarder) attachAll() (added []string, failures error) {
	for addr := range k.ports.ranges {
		if index := k.routes.Holder(addr); index != 0 {
			k.entrances.add(index)
		}
	}
	for index := range k.entrances.all() {
		device := k.routes.Interface(index)
		state := entrance{name: device.Name}
		switch {
		case !device.Ethernet: // or gone
			state.obstacle = fmt.Sprintf("media arrives on %s, which is not Ethernet", device.Name)
			k.warn(k.program.Detach(index))
		case device.Port: // its master decides which frames count
			state.obstacle = fmt.Sprintf("media arrives on %s, which is a port of another interface", device.Name)
			k.warn(k.program.Detach(index))
		default:
			if isNew, err := k.program.Attach(index, k.pinFolder); err != nil {
				state.obstacle, failures = fmt.Sprintf("media arrives on %s: %v", device.Name, err), errors.Join(failures, err)
			} else if isNew {
				added = append(added, device.Name)
			}
		}
		k.entrances.set(index, state)
	}
	return added, failures
}
