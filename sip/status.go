package sip

// TrunkStatus is the present state of a trunk.
type TrunkStatus struct {
	Name string
	// Calls counts those in progress, from it and to it.
	Calls int
	// Demotion is nil unless the trunk is demoted.
	Demotion *Demotion
	Targets  []TargetStatus
	// Registration is nil unless the trunk registers.
	Registration *Registration
}

// TargetStatus is the health of one address of a trunk, or of a host name that DNS gives none for.
type TargetStatus struct {
	// Address is transport://host:port.
	Address string
	Up      bool
	// Fault says why it is down.
	Fault string
}

// Trunks returns the state of each trunk, in the order of Config.Trunks.
func (s *Server) Trunks() []TrunkStatus {
	var all []TrunkStatus
	for t := range s.router.Table().All() {
		status := TrunkStatus{Name: t.Name, Calls: t.Quota.Used()}
		if c := t.Standing.Last(); c.Demoted {
			status.Demotion = new(demotionOf(t.Name, c))
		}
		if r, ok := s.registrations.Status(t.Name); ok {
			status.Registration = new(Registration(r))
		}
		for _, target := range t.Group.Statuses() {
			status.Targets = append(status.Targets, TargetStatus(target))
		}
		all = append(all, status)
	}
	return all
}
