package manifest

// Scaffold is BindingParent.
//
// Deprecated: Use BindingParent.
const Scaffold = BindingParent
