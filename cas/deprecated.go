package cas

// SealTime is VerifiedTime.
//
// Deprecated: Use VerifiedTime.
const SealTime = VerifiedTime

// CommitUnsealed is CommitUnverified.
//
// Deprecated: Use CommitUnverified.
func (b *Batch) CommitUnsealed() error { return b.CommitUnverified() }
